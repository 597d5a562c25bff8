"""Power-good lines that bounce, decay slowly, break, stick high or oscillate."""

from rota_host.sim.supplies import BOUNCE_AFTER_MS, NOISE_PERIOD_MS


def test_bounce(bench):
    """Every line dips just after it has risen. That is no failure."""
    bench.prepare("faults")
    bench.need_rotations()
    converter, dip_ms = bench.converter, bench.clear_pulse_ms
    if BOUNCE_AFTER_MS + dip_ms + 2 * bench.limits.failover_ms >= converter.recovery.bounce_ms:
        bench.cannot_run("the file allows no bounce that is longer than its debounce")
    if converter.timing.debounce_ms >= BOUNCE_AFTER_MS:
        bench.cannot_run("the played bounce comes before the debounce is over")
    bench.start()
    for channel in range(1, converter.channels + 1):
        bench.inject("bounce", channel, dip_ms)
    bench.run_until(bench.plan.time_ms(min(2, bench.plan.rotations)) + bench.period_ms / 2)
    bench.finish()


def test_slow_decay(bench):
    """An unloaded output outlasts stop_timeout. The channel is back as soon as its line has fallen."""
    bench.prepare_for_recovery()
    bench.need_rotations()
    converter = bench.converter
    decay_ms = converter.timing.stop_timeout_ms + converter.recovery.probation_ms / 2
    bench.start()
    channel, _ = bench.first_rotation()
    bench.inject("slow_decay", channel, decay_ms)
    bench.run_until(bench.plan.time_ms(1) + bench.switchover_ms)
    bench.inject("slow_decay", channel, 0)
    bench.wait(decay_ms + 1.5 * bench.period_ms)
    bench.finish()


def test_broken_line(bench):
    """The supply still delivers, but nothing shows that, so a spare takes its place."""
    bench.prepare("faults")
    bench.start()
    bench.run_into_gap(0.01)
    channel = bench.running()[0]
    bench.inject("line_low", channel)
    bench.wait(bench.settling_ms + bench.period_ms)
    bench.finish(failed=[channel])


def test_line_stuck_high(bench):
    """A dead cold spare's line sticks high. A failover must not count on it."""
    bench.prepare("faults")
    converter = bench.converter
    bench.need_cold_spares()
    bench.start()
    bench.run_into_gap(0.01)
    spare = next(c for c in bench.console.request("status")["queue"] if c not in bench.running())
    bench.inject("fail", spare)
    bench.inject("line_high", spare)
    bench.wait(converter.timing.start_timeout_ms + converter.timing.stop_timeout_ms + bench.period_ms / 2)
    channel = bench.steadily_running()
    bench.fail(channel)
    bench.finish(failed=[channel], stuck_on=[spare])


def test_oscillating_line(bench):
    """At 60 kHz on the emulator, and 333 Hz elsewhere. Another channel's failover is as quick as ever."""
    bench.prepare("faults")
    converter = bench.converter
    if converter.timing.debounce_ms <= NOISE_PERIOD_MS + 1:
        bench.cannot_run("it takes a debounce longer than the played pulses")
    if converter.policy != "all_on":
        bench.need_cold_spares(2)
    elif converter.channels - converter.main_channels < 3:
        bench.cannot_run("it takes three spares")
    bench.start()
    bench.run_into_gap(0.01)
    noisy, channel = bench.console.request("status")["queue"][-1], bench.running()[0]
    if noisy == channel:
        channel = bench.running()[1]
    noise_ms = 3 * bench.switchover_ms + 1400
    bench.inject("line_high", noisy, noise_ms)
    bench.inject("noise", noisy, noise_ms)
    bench.target.oscillate(noisy, 60_000)
    bench.wait(noise_ms - bench.switchover_ms - 200)
    bench.inject("fail", channel)
    bench.wait(bench.switchover_ms)
    alarms = bench.console.request("status")["alarms"]
    bench.target.oscillate(noisy, 0)
    bench.need_switches()
    bench.judge()
    bench.expect("the noise is reported", "noisy" in alarms, "==", True)
    if converter.feeds and converter.policy != "all_on" and bench.switches()[noisy]:
        bench.cannot_run("with these feeds, the noisy channel is the spare that has to start")
    bench.expect(
        "running beside the noise", len(set(bench.running()) - {noisy}), ">=", converter.main_channels + 1
    )
