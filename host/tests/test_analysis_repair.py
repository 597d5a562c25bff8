"""Repair, small risks and the further risks: the models against the vectors and each other."""

import json
import math
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_analysis_models import CORNERS, WEAR_OUT, assert_near

from rota_host import Converter, InputError, LoadSharing, Repair, Risks, parse_converter
from rota_host.analysis import Sampling, assess, compare, sensitivity
from rota_host.analysis.exact.solution import downtime_and_replacements
from rota_host.analysis.risk import risk_curves
from rota_host.converter import HOUR_MS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CASES = json.loads((Path(__file__).parent / "vectors/repair.json").read_text())["cases"]
NAMES = [case["name"] for case in CASES]
ROTATED = parse_converter(CASES[1]["file"])
FEW, SOME = Sampling(100), Sampling(300_000)


@pytest.mark.parametrize("case", CASES[:5] + CASES[6:], ids=lambda case: case["name"])
def test_the_vectors_exactly(case):
    converter = parse_converter(case["file"])
    result = assess(converter, FEW)
    assert result.method == "exact"
    found = dict(zip(("downtime_h", "replacements"), downtime_and_replacements(converter), strict=True))
    if converter.repair:
        assert (result.upkeep.downtime_h.value, result.upkeep.replacements.value) == tuple(found.values())
    for key, value in {"risk": result.risk.value, **found}.items():
        assert value == pytest.approx(case.get(key, value), rel=case["relative_accuracy"], abs=0), key


@pytest.mark.parametrize("case", CASES, ids=NAMES)
def test_the_vectors_by_simulation(case):
    result = assess(parse_converter(case["file"]), SOME, exact=False)
    assert result.method == "simulation"
    assert result.risk.high < 1.15 * result.risk.value
    assert_near(result.risk, case["risk"], case["risk"] * case["relative_accuracy"] / 4)
    if result.upkeep and "downtime_h" in case:
        assert_near(result.upkeep.downtime_h, case["downtime_h"])
        assert_near(result.upkeep.replacements, case["replacements"])


@pytest.mark.parametrize(
    "changes",
    [
        {"risks": Risks(start_time_ms=3000)},
        {"risks": Risks(Fraction("1e-7"), Fraction("1e-12"), 1000), "switch_short_share": Fraction("1e-6")},
        {"risks": Risks(start_time_ms=HOUR_MS), "repair": None, "duration_ms": 500 * HOUR_MS},
        {"risks": Risks(start_time_ms=HOUR_MS), "policy": "all_on", "cold_spares": 0},
        {"load_sharing": LoadSharing("linear"), "period_ms": 30_000 * HOUR_MS},
        {"switch_reliability": Fraction("0.9"), "main_channels": 1, "period_ms": 1000 * HOUR_MS},
        {
            "repair": Repair(8760 * HOUR_MS),
            "switch_reliability": Fraction("0.99"),
            "switch_short_share": 0.05,
        },
        {"cold_spares": 4, "period_ms": 1460 * HOUR_MS},
    ],
)
def test_the_chain_and_the_weighted_simulator_agree(changes):
    converter = replace(ROTATED, **changes)
    exact, simulated = assess(converter, FEW), assess(converter, SOME, exact=False)
    assert (exact.method, simulated.weighted_missions > 0) == ("exact", True)
    for step in 50, 100:
        assert_near(simulated.curve[step].risk, exact.curve[step].risk.value)
    assert dict(simulated.causes) == pytest.approx(dict(exact.causes), rel=0.15, abs=0)
    assert sum(dict(simulated.causes).values()) == pytest.approx(simulated.risk.value, rel=1e-9, abs=0)
    if converter.repair:
        assert_near(simulated.upkeep.downtime_h, exact.upkeep.downtime_h.value)
        assert_near(simulated.upkeep.replacements, exact.upkeep.replacements.value)


@pytest.mark.parametrize("policy", ["none", "all_on", "fixed", "patent"])
@pytest.mark.parametrize("shape", [0.7, 3])
def test_a_repair_that_never_comes_is_no_repair(policy, shape):
    """Which holds the weighted simulator to the plain one, under wear-out and the patent's plan."""
    converter = replace(WEAR_OUT, policy=policy, period_ms=2000 * HOUR_MS, weibull_shape=shape, idle_loss_w=1)
    converter = replace(
        converter, standby_failure_rate=Fraction("8e-6"), required_reliability=Fraction("0.1")
    )
    converter = replace(converter, switch_reliability=Fraction("0.99"), switch_short_share=Fraction("0.01"))
    plain = assess(converter, Sampling(100_000))
    weighted = assess(replace(converter, repair=Repair(876_000 * HOUR_MS, "fixed")), SOME)
    assert (plain.weighted_missions, weighted.upkeep.replacements.value) == (0, 0)
    for step in 60, 100:
        risk = plain.curve[step].risk
        assert_near(weighted.curve[step].risk, risk.value, (risk.high - risk.low) / 3.92)
    assert weighted.wear_spread_h == pytest.approx(plain.wear_spread_h, rel=0.1, abs=1)


def test_a_risk_of_one_in_a_billion_under_wear_out():
    dead = -math.expm1(-((1.9e-5 * 8760 * math.gamma(4 / 3)) ** 3))
    expected = sum(math.comb(6, lost) * dead**lost * (1 - dead) ** (6 - lost) for lost in (4, 5, 6))
    result = assess(replace(WEAR_OUT, policy="all_on", duration_ms=8760 * HOUR_MS), SOME)
    assert expected < 2e-9
    assert result.risk.high < 1.1 * result.risk.value
    assert_near(result.risk, expected)


def test_the_weighted_interval_covers():
    converter = replace(ROTATED, repair=None, policy="none", duration_ms=200 * HOUR_MS)
    risk = assess(converter, FEW).risk.value
    found = [risk_curves([converter], Sampling(100, seed), 0, exact=False)[0].risks[-1] for seed in range(60)]
    assert sum(each.low <= risk <= each.high for each in found) >= 55


def test_small_risks_are_ranked():
    comparison = compare(
        replace(WEAR_OUT, duration_ms=17_520 * HOUR_MS), Sampling(20_000), period_ms=1460 * HOUR_MS
    )
    none, all_on, fixed, _ = range(4)
    assert comparison.gains[fixed][none].low > 0 > comparison.gains[all_on][none].high


def test_the_further_risks_against_their_closed_forms():
    sound = replace(ROTATED, policy="none", standby_failure_rate=0, switch_reliability=1, cold_spares=4)
    causes = dict(assess(replace(sound, risks=Risks(Fraction("1e-4"), Fraction("1e-9"), 3000)), FEW).causes)
    assert causes["common_cause"] == pytest.approx(1e-4 * 1.9e-5 * 87600, rel=1e-3)
    assert causes["controller"] == pytest.approx(1e-9 * 87600, rel=1e-3)
    assert causes["start_up"] == pytest.approx(4 * 1.9e-5 * 87600 * 3 * 1.9e-5 * 3 / 3600, rel=1e-3)


@pytest.mark.parametrize("repair", [None, Repair(HOUR_MS)])
def test_idle_energy(repair):
    converter = replace(WEAR_OUT, duration_ms=1000 * HOUR_MS, idle_loss_w=12, repair=repair)
    none, all_on, *_ = compare(converter, FEW).assessments
    assert (none.idle_energy_kwh, all_on.idle_energy_kwh) == pytest.approx((48, 72), rel=1e-3)


def test_the_stock_covers_19_missions_in_20():
    upkeep = assess(ROTATED, FEW).upkeep  # Poisson's distribution with a mean of 7.165 has 93.9% up to 11
    assert upkeep.stock == 12
    early = assess(replace(ROTATED, weibull_shape=0.5), SOME).upkeep
    assert early.stock > early.replacements.value + 2.3 * math.sqrt(early.replacements.value)


@pytest.mark.parametrize("share", [0.002, 0.05, 0.5])
def test_a_common_cause_takes_a_module_from_every_slot(share):
    converter = replace(ROTATED, policy="all_on", risks=Risks(common_cause_share=Fraction(share)))
    upkeep, lives = assess(converter, FEW).upkeep, 1.9e-5 * 87600
    assert upkeep.replacements.value == pytest.approx(6 * lives, rel=0.005)
    poisson = np.random.default_rng(0).poisson
    used = poisson(6 * lives * (1 - share), 10**5) + 6 * poisson(lives * share, 10**5)
    assert 0.95 <= (used <= upkeep.stock).mean() < 0.999


def test_with_repair_and_wear_out_rotation_can_raise_the_risk():
    """It makes the channels wear out together."""
    rotated, unrotated = (
        assess(replace(ROTATED, weibull_shape=3, policy=policy), SOME).risk for policy in ("fixed", "none")
    )
    assert rotated.low > 2 * unrotated.high


def test_sensitivity_changes_one_input_at_a_time():
    rows = sensitivity(ROTATED, FEW)
    assert {row.key for row in rows} >= {"standby_failure_rate", "switch_reliability", "repair.time"}
    for row in rows:
        field = row.key.partition(".")[0]
        assert replace(row.converter, **{field: getattr(ROTATED, field)}) == ROTATED != row.converter
        assert row.risk == assess(row.converter, FEW).risk
    (shorts,) = [row for row in rows if row.key == "switch_short_share"]
    assert shorts.risk.value > shorts.unrotated_risk.value


def test_a_mission_of_endless_repairs_is_refused():
    with pytest.raises(InputError, match="check the failure rate"):
        assess(replace(ROTATED, failure_rate=19000, repair=Repair(1000)), FEW)


@pytest.mark.slow
@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.builds(
        Converter,
        **CORNERS,
        duration_ms=st.sampled_from([10, 60_000, 876_000 * HOUR_MS]),
        policy=st.sampled_from(["none", "all_on", "fixed", "patent"]),
        period_ms=st.sampled_from([1, HOUR_MS]),
    ),
    st.sampled_from(["exponential", "fixed"]),
)
def test_the_corners_of_the_allowed_inputs_give_sane_figures(converter, distribution):
    result = assess(replace(converter, repair=Repair(converter.duration_ms // 3, distribution)), FEW)
    assert 0 <= result.risk.low <= result.risk.value <= result.risk.high <= 1
    assert result.reliability.low < 1
    assert 0 <= result.upkeep.availability < 1
    assert 0 <= result.upkeep.replacements.value < math.inf
    assert 0 <= result.switches < math.inf
