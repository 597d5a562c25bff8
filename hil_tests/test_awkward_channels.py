"""Channels that will not start, will not stop, flicker or dawdle, and an input that goes away."""


def test_dead_spare_in_a_rotation(bench):
    """The outgoing channel has to stay on."""
    bench.prepare("faults")
    bench.need_rotations()
    bench.start()
    _, spare = bench.first_rotation()
    bench.inject("fail", spare)
    bench.run_until(bench.plan.time_ms(1) + bench.converter.timing.start_timeout_ms + bench.settling_ms)
    bench.wait(2 * bench.period_ms)
    bench.finish(failed=[spare])
    bench.expect("fewest good while rotating", bench.fewest_good(), ">=", bench.plan.size.running)


def test_dead_spare_in_a_failover(bench):
    bench.prepare("faults")
    bench.need_cold_spares()
    bench.start()
    channel, spare = bench.first_rotation()
    bench.inject("fail", spare)
    bench.run_into_gap(0.01)
    bench.fail(channel)
    # The spare has its time to start, and then the channel may get a second chance.
    bench.wait(2 * bench.converter.timing.start_timeout_ms + bench.period_ms)
    bench.finish(failed=[channel, spare])


def test_stuck_on_channel(bench):
    bench.prepare("faults")
    bench.need_rotations()
    bench.start()
    channel, _ = bench.first_rotation()
    bench.inject("stuck_on", channel)
    bench.run_until(bench.plan.time_ms(1) + bench.converter.timing.stop_timeout_ms + bench.settling_ms)
    bench.run_to_the_end()
    bench.finish(stuck_on=[channel])


def test_glitch(bench):
    bench.prepare("faults")
    width_ms = min(bench.converter.timing.debounce_ms // 2, bench.converter.timing.debounce_ms - 3)
    if width_ms < 1:
        bench.cannot_run("the debounce is too short for a glitch to fit in")
    bench.start()
    bench.run_into_gap(0.01)
    running = len(bench.running())
    bench.inject("glitch", bench.running()[1], width_ms)
    bench.wait(1.5 * bench.period_ms)
    fewest = bench.fewest_good()
    bench.finish()
    bench.expect("fewest good in the glitch", fewest, "==", running - 1)  # so it did reach the pin


def test_slow_starter(bench):
    """It takes most of start_timeout, and holds up the rotations that fall meanwhile."""
    bench.prepare("faults")
    bench.need_rotations()
    bench.start()
    delay_ms = 0.8 * bench.converter.timing.start_timeout_ms
    bench.inject("slow", bench.first_rotation()[1], delay_ms)
    bench.run_until(bench.plan.time_ms(1) + delay_ms + 2 * bench.period_ms)
    bench.finish()
    bench.expect("fewest good while rotating", bench.fewest_good(), ">=", bench.plan.size.running)


def test_input_outage(bench):
    """It outlasts every timeout. No channel stays marked as failed, and rotation resumes by itself."""
    bench.prepare("faults")
    bench.start()
    bench.run_into_gap(0.01)
    timing = bench.converter.timing
    outage_ms = timing.start_timeout_ms + timing.outage_window_ms + bench.period_ms / 2
    bench.inject("outage", duration_ms=outage_ms)
    bench.wait(outage_ms + 3 * bench.period_ms)
    bench.finish()
    bench.expect("fewest good in the outage", bench.fewest_good(), "==", 0)
