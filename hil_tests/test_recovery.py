"""Supplies that latch off, hiccup or lose their feed. The load has to come back, and so do they."""

from dataclasses import replace

from rota_host.hil.judge.channel import wait_ms
from rota_host.sim.supplies import HICCUP_OFF_MS, HICCUP_ON_MS, UNLATCH_MS


def with_retry(bench, retry):
    bench.source = replace(bench.source, recovery=replace(bench.source.recovery, retry=retry))


def one_try_ms(bench, tries):
    """From a channel's last switch until that try has made it good."""
    return wait_ms(bench.converter, tries) + bench.converter.recovery.off_time_ms + bench.switchover_ms


def wait_until_healed(bench, most_ms):
    """Every channel is back in service, and N+1 run."""
    converter = bench.converter
    running = converter.channels if converter.policy == "all_on" else converter.main_channels + 1
    deadline_ms = bench.now_ms + most_ms
    while bench.now_ms < deadline_ms:
        bench.wait(bench.period_ms / 2)
        if len(bench.running()) == running and not bench.console.request("status")["alarms"]:
            break
    bench.expect_status("alarms", [])


def start_with_latching_supplies(bench):
    bench.prepare_for_recovery()
    if bench.converter.recovery.off_time_ms <= UNLATCH_MS + bench.limits.failover_ms:
        bench.cannot_run(f"the played supplies need an off_time of more than {UNLATCH_MS} ms")
    bench.start()
    bench.run_into_gap(0.01)


def test_latch_off(bench):
    """A momentary short on the bus latches every running supply."""
    start_with_latching_supplies(bench)
    converter, needed = bench.converter, bench.converter.main_channels
    bench.inject("short")
    bench.wait(bench.switchover_ms)
    turn_ms = converter.recovery.off_time_ms + converter.timing.start_timeout_ms + bench.switchover_ms
    most_ms = one_try_ms(bench, 0) + converter.channels * turn_ms
    down_ms = bench.wait_for(lambda: len(bench.running()) >= needed, most_ms)
    wait_until_healed(bench, most_ms + 3 * one_try_ms(bench, 2) + converter.recovery.probation_ms)
    bench.finish()
    bench.expect("fewest good after the short", bench.fewest_good(), "==", 0)
    bench.expect("load down after a short", down_ms, "<=", most_ms, "ms")


def test_two_feeds_lost_in_turn(bench):
    """The odd channels lose their feed and get it back. Then the even ones lose theirs for good."""
    bench.prepare_for_recovery()
    converter = bench.converter
    odd, even = (list(range(first, converter.channels + 1, 2)) for first in (1, 2))
    bench.start()
    bench.run_into_gap(0.01)
    away_ms = wait_ms(converter, 0) + converter.timing.start_timeout_ms / 2 + bench.period_ms / 2
    for channel in odd:
        bench.inject("unfed", channel, away_ms)
    bench.wait(away_ms + bench.period_ms / 2)
    for channel in even:
        bench.inject("unfed", channel)
    bench.wait(bench.switchover_ms)
    possible = min(converter.main_channels, len(odd))
    most_ms = converter.recovery.off_time_ms + 2 * bench.switchover_ms  # one may be in the middle of a try
    down_ms = bench.wait_for(lambda: len(bench.running()) >= possible, most_ms)
    bench.wait(bench.period_ms)
    bench.need_switches()
    bench.judge()
    bench.expect("load down after the second feed went", down_ms, "<=", most_ms, "ms")
    bench.expect("running on the first feed", len(bench.running()), ">=", possible)


def test_lost_feed(bench):
    """With retry = "always" even a plain failure is tried again, and rejoins after a probation."""
    with_retry(bench, "always")
    bench.prepare_for_recovery()
    bench.start()
    bench.run_into_gap(0.01)
    channel = bench.running()[0]
    away_ms = wait_ms(bench.converter, 0) + one_try_ms(bench, 1) - bench.switchover_ms / 2
    bench.inject("unfed", channel, away_ms)
    bench.wait(away_ms)
    bench.expect_status("out_of_service", [channel])
    wait_until_healed(bench, 2 * one_try_ms(bench, 3) + bench.converter.recovery.probation_ms)
    bench.wait(bench.period_ms)
    bench.finish()


def test_hiccup(bench):
    """With no spare left it is kept on, and is not trusted until it has held for a whole probation."""
    bench.prepare_for_recovery()
    converter = bench.converter
    if converter.timing.debounce_ms > HICCUP_OFF_MS / 2 or converter.recovery.probation_ms < 2 * HICCUP_ON_MS:
        bench.cannot_run("the debounce or the probation does not suit the played hiccup")
    bench.start()
    bench.run_into_gap(0.01)
    dead = list(range(converter.main_channels + 2, converter.channels + 1))
    for channel in dead:
        bench.inject("fail", channel)
    sick = bench.running()[0]
    sick_ms = len(dead) * converter.timing.start_timeout_ms + one_try_ms(bench, 0) + 2 * HICCUP_ON_MS
    bench.inject("hiccup", sick, sick_ms)
    bench.wait(sick_ms)
    most_ms = 2 * one_try_ms(bench, 3) + converter.recovery.probation_ms
    bench.wait_for(lambda: sick in bench.running(), most_ms)
    bench.wait(converter.recovery.probation_ms + bench.period_ms)
    bench.need_switches()
    bench.judge()
    bench.expect("fewest good with a hiccup", bench.fewest_good(), ">=", converter.main_channels)
    bench.expect("back in the queue", sick in bench.console.request("status")["queue"], "==", True)


def test_retry_never(bench):
    """The patent to the letter: a failed channel stays off, even when it works again and is needed."""
    with_retry(bench, "never")
    bench.prepare("faults")
    bench.start()
    bench.run_into_gap(0.01)
    failed = []
    for _ in range(bench.converter.cold_spares + 1):
        failed.append(bench.steadily_running())
        bench.fail(failed[-1])
        bench.inject("repair", failed[-1])
    bench.wait(wait_ms(bench.converter, 0))
    bench.fail(bench.running()[0])
    bench.finish(failed=failed)
    bench.expect("running at the end", len(bench.running()), "==", bench.converter.main_channels - 1)


def test_repeated_input_dips(bench):
    """The second dip keeps the spares on for the settling time."""
    bench.prepare_for_recovery()
    converter, timing = bench.converter, bench.converter.timing
    if converter.wiring is None or converter.wiring.input_ok_pin is None:
        kind, dip_ms = "outage", converter.channels * bench.delays.stagger_ms + bench.clear_pulse_ms
    else:
        kind, dip_ms = "input_dip", bench.clear_pulse_ms
    bench.start()
    bench.run_into_gap(0.01)
    for _ in range(2):
        bench.inject(kind, duration_ms=dip_ms)
        bench.wait(dip_ms + timing.outage_window_ms + converter.recovery.bounce_ms + bench.switchover_ms)
    bench.wait(converter.recovery.settle_ms + bench.period_ms)
    bench.finish()
