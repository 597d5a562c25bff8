"""Supplies that latch off, hiccup or lose their feed. The load has to come back, and so do they."""

from dataclasses import replace

from rota_host.sim.supplies import HICCUP_OFF_MS, HICCUP_ON_MS, UNLATCH_MS


def with_retry(bench, retry):
    bench.source = replace(bench.source, recovery=replace(bench.source.recovery, retry=retry))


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
    began_ms = bench.now_ms
    bench.inject("short")
    bench.wait(bench.switchover_ms)
    most_ms = 2 * bench.shortest_wait_ms + converter.channels * bench.turn_ms
    bench.wait_until_healed()
    down_ms = bench.time_with(lambda pins: (pins.enables & pins.good).bit_count() < needed, began_ms)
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
    away_ms = bench.shortest_wait_ms + converter.timing.start_timeout_ms / 2 + bench.period_ms / 2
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
    if possible == converter.main_channels:  # with the load down, bus-ok may have them all restarted
        bench.expect("running on the first feed", len(bench.running()), ">=", possible)


def test_lost_feed(bench):
    """With retry = "always" even a plain failure is tried again, and rejoins after a probation."""
    with_retry(bench, "always")
    bench.prepare_for_recovery()
    bench.start()
    bench.run_into_gap(0.01)
    channel = bench.running()[0]
    away_ms = 2 * bench.shortest_wait_ms + bench.converter.recovery.off_time_ms + bench.period_ms / 4
    bench.inject("unfed", channel, away_ms)
    bench.wait(away_ms)
    bench.expect_status("out_of_service", [channel])
    bench.wait_until_healed()
    bench.wait(bench.period_ms)
    bench.finish()


def test_waits_grow(bench):
    """A dead channel is tried again and again with retry = "always", but ever more seldom."""
    with_retry(bench, "always")
    bench.prepare_for_recovery()
    recovery = bench.converter.recovery
    if recovery.longest_wait_ms < 4 * recovery.first_wait_ms:
        bench.cannot_run("longest_wait leaves the waits no room to grow")
    bench.start()
    bench.run_into_gap(0.01)
    channel, failed_ms = bench.running()[0], bench.now_ms
    bench.fail(channel)
    for tries in range(1, 6):
        bench.wait_for(lambda tries=tries: len(bench.waits(channel, failed_ms)) >= tries, bench.healing_ms)
    bench.judge()
    waits = bench.waits(channel, failed_ms)
    bench.expect("fifth wait less the first", waits[4] - waits[0], ">=", recovery.first_wait_ms, "ms")


def test_power_good_cable_off(bench):
    """Every line goes dark while the supplies deliver, and comes back. Cycling all would drop the load."""
    bench.prepare_for_recovery()
    converter, wiring = bench.converter, bench.converter.wiring
    has_bus_ok = wiring is not None and wiring.bus_ok_pin is not None
    if converter.recovery.restart_together and not has_bus_ok:
        bench.cannot_run("with restart_together and no bus-ok, a loose cable is known to drop the load")
    bench.start(overload="latch")
    bench.run_into_gap(0.01)
    began_ms, off_ms = (
        bench.now_ms,
        3 * bench.shortest_wait_ms + 2 * converter.recovery.off_time_ms,
    )
    for channel in range(1, converter.channels + 1):  # the plug goes back in askew
        bench.inject(
            "line_low", channel, off_ms + bench.target.pace.room_ms + channel * bench.delays.stagger_ms
        )
    bench.wait(off_ms)
    unplugged, alarms = bench.samples_since(began_ms + bench.clear_pulse_ms), bench.alarms()
    bench.wait_until_healed()
    bench.finish()
    most_off = converter.channels - min(sample.enables.bit_count() for sample in unplugged)
    bench.expect("most off at once, with the cable off", most_off, "<=", 0 if has_bus_ok else 1)
    fewest_on = min(sample.enables.bit_count() for sample in bench.samples_since(began_ms))
    bench.expect("fewest on, with the cable off and going back in", fewest_on, ">=", converter.main_channels)
    bench.expect("the disagreement is reported", "bus_disagrees" in alarms, "==", has_bus_ok)


def test_hiccup(bench):
    """With no spare left it is kept on, and is not trusted until it has held for a whole probation."""
    bench.prepare_for_recovery()
    converter = bench.converter
    if converter.timing.debounce_ms > HICCUP_OFF_MS / 2 or converter.recovery.probation_ms < 2 * HICCUP_ON_MS:
        bench.cannot_run("the debounce or the probation does not suit the played hiccup")
    bench.start()
    bench.run_into_gap(0.01)
    dead = [
        c for c in range(1, converter.channels + 1) if c not in bench.running()[: converter.main_channels + 1]
    ]
    sick = bench.running()[0]
    for channel in dead:
        bench.inject("fail", channel)
    sick_ms = (len(dead) + 2) * bench.shortest_wait_ms + bench.switchover_ms + 2 * HICCUP_ON_MS
    bench.inject("hiccup", sick, sick_ms)
    bench.wait(sick_ms)
    bench.wait_for(lambda: sick in bench.running(), bench.healing_ms)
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
    for _ in range(bench.converter.channels - bench.converter.main_channels):
        failed.append(bench.steadily_running())
        bench.fail(failed[-1])
        bench.inject("repair", failed[-1])
        bench.wait(bench.shortest_wait_ms)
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
