"""Chooses the enables. These functions change nothing. The rules are numbered as in docs/controller.md."""

from rota.core.masks import count
from rota.core.mode import OUTAGE, ROTATING, SETTLING
from rota.core.settings import Settings
from rota.core.states import (
    FAILED,
    LEAVING,
    PROBATION,
    RECHECKING,
    RETRYING,
    RUNNING,
    STARTING,
    STUCK_IN_USE,
    STUCK_ON,
    SUSPECT,
    being_cycled,
    departing,
    in_service,
    switched_on,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rota.core.channels import Channels


def wanted_channels(settings: Settings, queue: list[int], usable: int, mode: int) -> int:
    """The first N+1 of the queue that are usable; one more in a rotation, and all under all_on."""
    if settings.policy == "all_on":
        return usable
    wanted, places = 0, settings.main_channels + 1 + (mode == ROTATING)
    for channel in queue:
        mask = 1 << channel - 1 & usable
        if mask:
            wanted |= mask
            places -= 1
            if not places:
                break
    return wanted


def choose(settings: Settings, channels: "Channels", mode: int, wanted: int, ready: bool, due: int) -> int:
    """`ready`: the wanted channels have been good for the overlap. `due`: those to be tried now."""
    states, timed = channels.states, channels.timers.running
    on, usable, retry = switched_on(states), in_service(states), settings.retry != "never"
    spares = count(wanted) - settings.main_channels

    # 1. A wanted channel is on, and so is one that has yet to prove itself.
    enables = wanted | states[STARTING] | usable & channels.unproven

    # 2. Last resort: everything is on that an operator has not taken out.
    if channels.short:
        enables |= on | usable
        if retry:
            enables |= states[SUSPECT] | states[FAILED] | states[STUCK_ON]

    # 3. While the input is away or unsettled, everything in service is on, and the rest stay as they are.
    if mode >= SETTLING:
        enables |= usable | (on if mode == OUTAGE else on & ~departing(states))

    # 4. Make before break: what may be delivering goes off only once the wanted channels are ready.
    leaving = departing(states) & (channels.lines.stable | timed)
    if channels.falling:
        enables |= on
    elif not ready or spares < 0:
        enables |= states[RUNNING] | states[PROBATION] | states[STUCK_IN_USE] | leaving
    elif not spares:
        enables |= states[PROBATION] | states[STUCK_IN_USE] | leaving & states[LEAVING]

    # 5. Second chances last until their timeout, and with no hot spare for as long as that is so.
    enables |= (states[RECHECKING] | states[RETRYING]) & (timed | channels.rising)
    if retry:
        enables |= (
            states[SUSPECT] & timed | states[PROBATION] & channels.worth_trying() | states[FAILED] & due
        )
        if spares < 1:
            enables |= states[RETRYING] | states[STUCK_ON] & ~timed | states[LEAVING] & channels.doubtful

    # 6. An enable that is being cycled stays off for its whole time, and then comes on.
    cycling = being_cycled(states)
    return enables & ~cycling | cycling & ~timed
