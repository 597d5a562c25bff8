"""Warnings that take more than one key to see. `doubts.py` has those that one value gives by itself."""

from collections.abc import Mapping
from fractions import Fraction

from rota_host.config.toml_table import Table
from rota_host.config.units import YEAR_MS
from rota_host.converter import HOUR_MS, Converter, Recovery
from rota_host.support.formatting import format_duration
from rota_host.support.text_input import UNREADABLE

_LONGEST_LIFE_Y = 30  # of running; fans and electrolytic capacitors last 5 to 15
_MOST_LIVES = 100  # in one mission
_LEAST_CHANNEL_FIT = 10  # the best modules claim a few hundred
_LEAST_CONTROLLER_FIT = Fraction(1, 1000)  # few of its failures drop the load
_MOST_OUTAGE_SHARE = Fraction(1, 10)


def review(converter: Converter, tables: Mapping[str, Table]) -> None:
    """Leaves its warnings with the tables."""
    if UNREADABLE in converter.name:
        tables["converter"].warn("name", "some letters are lost; save the file as UTF-8")
    _rates(converter, tables["channel"], tables["risks"])
    _wear(converter, tables["channel"], tables["wear_out"])
    _feeds(converter, tables["feeds"])
    _times(converter, tables["rotation"], tables["timing"])
    _board(converter, tables["board"], tables["recovery"])


def implausible_life_y(converter: Converter) -> float | None:
    """The mean life that `weibull_shape` makes of the MTBF, if no supply lasts that long."""
    mtbf_y = float(HOUR_MS / converter.failure_rate / YEAR_MS)
    return mtbf_y if converter.weibull_shape > 1 and mtbf_y > _LONGEST_LIFE_Y else None


def _rates(converter: Converter, channel: Table, risks: Table) -> None:
    if converter.duration_ms < HOUR_MS:  # a mission on the bench, whose rates are sped up on purpose
        channel.withdraw_warning("failure_rate")
        channel.withdraw_warning("standby_failure_rate")
    if converter.standby_failure_rate > converter.failure_rate:
        channel.warn("standby_failure_rate", "above the running rate; are the two swapped?")
    running_key = next(key for key in ("failure_rate", "mtbf", "parts") if key in channel)
    for table, key, rate, least_fit in (
        (channel, running_key, converter.failure_rate, _LEAST_CHANNEL_FIT),
        (risks, "controller_failure_rate", converter.risks.controller_failure_rate, _LEAST_CONTROLLER_FIT),
    ):
        if 0 < (fit := rate * 10**9) < least_fit:
            table.warn(key, f"that is {float(fit):.3g} FIT, which is too good to be true; is the unit right?")
        if rate * converter.duration_ms > _MOST_LIVES * HOUR_MS:
            table.warn(key, f"the mission is over {_MOST_LIVES} mean lives long; is the unit right?")


def _wear(converter: Converter, channel: Table, table: Table) -> None:
    if life_y := implausible_life_y(converter):
        channel.warn(
            "weibull_shape",
            f"this turns the MTBF into a mean life of {life_y:.0f} years with no random failures, which makes"
            " the risk look far too small. A data sheet's MTBF is not a life: remove weibull_shape, and give"
            " the life under [wear_out]",
        )
    wear_out = converter.wear_out
    if not wear_out:
        return
    if wear_out.life_ms > _LONGEST_LIFE_Y * YEAR_MS:
        years = wear_out.life_ms / YEAR_MS
        table.warn("life", f"few supplies run for {years:.0f} years; if this is an MTBF, it is channel.mtbf")
    if wear_out.life_ms * _MOST_LIVES < converter.duration_ms:
        table.warn("life", f"the mission is over {_MOST_LIVES} lives long; is the unit right?")
    if wear_out.shape <= 1:
        table.warn("shape", "only a shape above 1 is wear-out; 2 to 4 is usual")
    if wear_out.replace_after_ms and wear_out.replace_after_ms >= wear_out.life_ms:
        table.warn("replace_after", "not below the life, so many modules wear out before they are replaced")


def _feeds(converter: Converter, table: Table) -> None:
    feeds = converter.feeds
    if feeds and len(set(feeds.channels)) == 1:
        table.warn(
            "channels",
            f"with every channel on one feed, a board raises the alarm needs_feed:{feeds.channels[0]} for"
            " good; leave [feeds] empty if there is only one input",
        )
    if feeds and converter.recovery.retry == "never":
        table.warn(
            "channels",
            'with recovery.retry = "never", a lost feed\'s channels stay off when it returns',
        )
    if feeds and feeds.outage_rate * feeds.outage_time_ms > _MOST_OUTAGE_SHARE * HOUR_MS:
        interval = format_duration(max(1, float(HOUR_MS / feeds.outage_rate)))
        length = format_duration(feeds.outage_time_ms)
        table.warn("outage_rate", f"each feed would be out for {length} after {interval}; is the unit right?")


def _times(converter: Converter, rotation: Table, timing: Table) -> None:
    if "period" in rotation and "policy" not in rotation:
        rotation.warn("period", 'has no effect without policy = "fixed"')
    times = converter.timing
    switchover_ms = times.start_timeout_ms + times.overlap_ms + times.stop_timeout_ms
    key, shortest_ms = (
        ("period", converter.period_ms)
        if converter.policy == "fixed"
        else ("min_period", converter.min_period_ms)
    )
    if converter.policy in ("patent", "fixed") and shortest_ms and shortest_ms < switchover_ms:
        rotation.warn(
            key,
            f"shorter than a switchover can take ({format_duration(switchover_ms)}: start_timeout + overlap"
            " + stop_timeout); rotations may come late or be left out",
        )
    if times.checkpoint_ms < 60_000 and converter.duration_ms > 720 * HOUR_MS:
        timing.warn("checkpoint", "saving more than once a minute wears the flash")
    elif times.checkpoint_ms < 2 * (switchover_ms + 1000):
        timing.warn("checkpoint", "a save waits for a switchover, so a reset may lose more than this")


def _board(converter: Converter, board: Table, recovery: Table) -> None:
    wiring, times = converter.wiring, converter.recovery
    if wiring and wiring.enable_active == "high":
        board.warn(
            "enable_active",
            "a reset pulls the pins down, which switches active-high channels off and drops the load"
            " unless each enable has an external pull-up",
        )
    if wiring and wiring.bus_ok_active == "low" and "bus_ok_pin" not in board:
        board.warn("bus_ok_active", "has no effect without bus_ok_pin")
    if wiring and wiring.input_ok_active == "low" and "input_ok_pin" not in board:
        board.warn("input_ok_active", "has no effect without input_ok_pin")
    if times.long_off_time_ms == Recovery.long_off_time_ms:
        return
    if wiring and wiring.bus_ok_pin is None:
        recovery.warn("long_off_time", "has no effect without board.bus_ok_pin")
    elif times.long_off_time_ms < times.off_time_ms:
        recovery.warn("long_off_time", f"the longer off_time of {format_duration(times.off_time_ms)} is used")
