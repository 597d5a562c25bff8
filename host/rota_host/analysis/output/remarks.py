"""What the results mean, in words."""

from collections.abc import Iterator, Sequence

from rota_host.analysis.assessment import Assessment
from rota_host.analysis.output.tables import (
    CAUSE_NAMES,
    format_amount,
    format_estimated_risk,
    format_share,
    input_text,
    policy_name,
)
from rota_host.analysis.periods import switchover_ms
from rota_host.analysis.rates import may_rotate, spared_from_outside
from rota_host.analysis.search import FewestSpares, Optimum
from rota_host.analysis.upkeep import STOCK_CONFIDENCE
from rota_host.analysis.what_if import Variation
from rota_host.converter import Converter, Risks
from rota_host.support.formatting import exact_duration, format_duration, format_probability

_SMALL_RISK = 1e-4  # ten years of a controller of about 1 FIT would outweigh it


def verdict(result: Assessment) -> str:
    requirement = f"The required {format_probability(result.converter.required_reliability)}"
    capped = result.ceiling is not None and result.ceiling < result.converter.required_reliability
    confidence = "" if result.method == "exact" or capped else ", with 95% confidence"
    if result.verdict == "met":
        return f"{requirement} is met{confidence}."
    if result.verdict == "missed":
        return f"{requirement} is NOT met{confidence}."
    return f"{requirement} is NOT SHOWN to be met: it is inside the interval. Try more --missions."


def notes(result: Assessment) -> Iterator[str]:
    yield from findings(result)
    if result.risk.value < _SMALL_RISK:
        yield from risks_left_out(result.converter)
    yield from bound_notes(result)
    yield from model_notes([result])


def risks_left_out(converter: Converter) -> Iterator[str]:
    risks = converter.risks
    terms = {
        "causes common to all channels, such as the input, the bus and cooling": risks.common_cause_share,
        "the controller's own failure": risks.controller_failure_rate,
        "a second failure while a spare starts": risks.start_time_ms,
    }
    if left_out := [term for term, given in terms.items() if not given]:
        yield f"Not counted in the risk, until they are given under [risks]: {'; '.join(left_out)}."


def findings(result: Assessment) -> Iterator[str]:
    """What limits the converter, and what it takes to keep it up."""
    parts = [(cause, risk) for cause, risk in result.causes if risk]
    if len(parts) > 1:
        (cause, risk), total = parts[0], sum(risk for _, risk in parts)
        cure = "" if cause == "channels" else " More spares do not help against that."
        yield f"The largest part of the risk ({format_share(risk / total)}) is {CAUSE_NAMES[cause]}.{cure}"
    if upkeep := result.upkeep:
        modules = "1 module" if upkeep.stock == 1 else f"{upkeep.stock} modules"
        yield (
            f"Stock {modules}: that covers {STOCK_CONFIDENCE:.0%} of missions without reordering, and a"
            f" mission uses {format_amount(upkeep.replacements.value)} on average. If you order them as"
            " needed instead, count the delivery in the repair time."
        )


def fragile_inputs(result: Assessment, variations: Sequence[Variation]) -> Iterator[str]:
    """The guesses that a met requirement hangs on."""
    fragile = [
        f"{row.key} = {input_text(row.converter, row.key)}" for row in variations if row.verdict != "met"
    ]
    if result.verdict == "met" and fragile:
        yield f"Check the inputs: the requirement is no longer shown to be met with {', or '.join(fragile)}."


def bound_notes(result: Assessment) -> Iterator[str]:
    converter, reliability = result.converter, result.reliability
    if converter.repair:  # they are not shown
        return
    if result.verdict == "missed" and result.upper_bound >= converter.required_reliability:
        yield "The patent's upper bound meets the requirement, but it is optimistic: do not rely on it."
    if result.risk.low > (1 - result.lower_bound) * (1 + 1e-9) + 1e-15:  # by more than rounding
        yield (
            f"The papers' lower bound ({format_probability(result.lower_bound)}) is above the"
            f" {'exact' if result.method == 'exact' else 'simulated'} reliability"
            f" ({format_probability(reliability.value)}). It is an estimate and no true bound."
        )
    if left_out := _left_out_of_bounds(converter):
        so = ", and the reliability lies above them" if reliability.low > result.upper_bound else ""
        listed = " and ".join(filter(None, [", ".join(left_out[:-1]), left_out[-1]]))
        yield f"The bounds leave out {listed}{so}."


def comparison_notes(results: Sequence[Assessment], converter: Converter) -> Iterator[str]:
    name = policy_name(converter)
    own = next(result for result in results if policy_name(result.converter) == name)
    if text := " ".join(findings(own)):
        yield f"For the file's own policy, {name}: {text}"
    yield from model_notes(results)


def model_notes(results: Sequence[Assessment]) -> Iterator[str]:
    """Limits of the model that bear on any of these variants of one converter."""
    variants = [result.converter for result in results]
    rotating = [variant for variant in variants if may_rotate(variant)]
    converter = variants[0]
    if ceilings := [result.ceiling for result in results if result.ceiling is not None]:
        simulated = any(result.method == "simulation" for result in results)
        yield (
            "With constant failure rates and no repair, rotation cannot raise reliability; it only evens out"
            " wear. If failed channels do get replaced, add a [repair] table: rotation then finds dead spares"
            f" in time. The exact figure without rotation is {format_probability(ceilings[0])}"
            + ("; a simulated one above that is noise." if simulated else ".")
        )
    if converter.switch_short_share and converter.switch_reliability < 1:
        yield (
            "The risk of a short is understated: the controller also switches to try failed channels again,"
            " to test a new module and at each reset, and the model does not count those switches."
        )
    if rotating and converter.after_mission == "renew" and not converter.repair:
        yield "The mean life is for rotation that ends with the first mission, and is not renewed."
    if any(_shortest_gap_ms(variant) < switchover_ms(variant) for variant in rotating):
        yield "A rotation may fall due during the last one. The controller may skip it; the model does not."
    listed = dict(converter.load_sharing.table)
    if listed and converter.channels not in listed and any(v.policy == "all_on" for v in variants):
        yield f"The load-sharing table ends at {max(listed)} running; all_on uses that rate for more."


def recommendation(optimum: Optimum) -> Iterator[str]:
    best, unrotated = optimum.best, optimum.candidates[0]
    converter = best.converter
    if optimum.finding == "requirement_not_met":
        yield "No period was shown to meet the requirement, so reliability comes before even wear."
    if optimum.keep_current:
        yield _keep(optimum)
    elif converter.period_ms:
        for_wear = optimum.goal == "wear" and optimum.finding == "rotate"
        yield (
            f"Rotate every {format_duration(converter.period_ms)} for"
            f" {'the most even wear' if for_wear else 'the lowest risk'}."
            f" The risk is {_risk(best)}, against {_risk(unrotated)} without rotation."
        )
    elif not converter.cold_spares:
        yield "There is no cold spare, so there is nothing to rotate."
    elif len(optimum.candidates) == 1:
        yield "Not rotating is best: the mission is too short, or the switch too poor, for two rotations."
    elif optimum.finding == "too_few_failures":
        yield "The noise is too large to tell periods apart. More --missions would show if rotation pays."
    elif optimum.goal == "wear" and optimum.finding == "do_not_rotate":
        yield "Not rotating is best: no period evened out the wear and met the requirement by a clear margin."
    elif converter.weibull_shape == 1 and converter.repair:
        yield "Not rotating is best: no period lowers the risk by as much as 1%."
    elif converter.weibull_shape == 1:
        yield (
            "Not rotating is best for reliability, but only if failed channels are never replaced. If they"
            " are, add a [repair] table before you act on this. To even out the wear, use --goal wear."
        )
    else:
        yield "Not rotating is best, as far as these missions show: no period was confirmed to do better."
    if optimum.flat:
        shortest, longest = (format_duration(pick(optimum.as_reliable_ms)) for pick in (min, max))
        yield (
            f"The optimum is flat: periods from {shortest} to {longest} add a tenth to the risk at most,"
            " or are within noise."
        )


def _keep(optimum: Optimum) -> str:
    own = f"The file's own policy, {policy_name(optimum.current.converter)},"
    risks = f"The risk is {_risk(optimum.current)}, against {_risk(optimum.candidates[0])} without rotation."
    if all(optimum.current.risk.high < row.risk.low for row in optimum.candidates):
        return f"{own} is more reliable than any period tried: keep it. {risks}"
    more = " More --missions might tell them apart." if optimum.finding == "too_few_failures" else ""
    return f"{own} is as good as any tried, as far as can be told: keep it. {risks}{more}"


def spares(fewest: FewestSpares, converter: Converter) -> Iterator[str]:
    if result := fewest.enough:
        yield (
            f"The fewest cold spares shown to meet the requirement: {result.converter.cold_spares},"
            f" with a risk of {_risk(result)} under policy {policy_name(result.converter)}."
        )
    elif spared_from_outside(converter) < converter.required_reliability:
        yield "No number of cold spares will do: common causes and the controller alone risk too much."
    else:
        yield f"No number of cold spares from 0 to {fewest.most_tried} was shown to meet the requirement."
    if fewest.not_shown:
        yield f"More --missions might show that {' or '.join(map(str, fewest.not_shown))} would do."


def rotation_lines(converter: Converter) -> list[str]:
    """For the converter file."""
    rotates = converter.policy == "fixed"
    period = [f'period = "{exact_duration(converter.period_ms or 0)}"'] if rotates else []
    return ["[rotation]", f'policy = "{converter.policy}"', *period]


def _risk(result: Assessment) -> str:
    return format_estimated_risk(result.risk)


def _shortest_gap_ms(converter: Converter) -> int:
    return (converter.period_ms or 0) if converter.policy == "fixed" else converter.min_period_ms


def _left_out_of_bounds(converter: Converter) -> list[str]:
    spares_rest = converter.policy != "all_on" and converter.cold_spares > 0
    effects = {
        "switch failures": converter.switch_reliability < 1 and spares_rest,
        "the Weibull shape": converter.weibull_shape != 1,
        "load sharing": converter.load_sharing.model != "none",
        "the [risks] table": converter.risks != Risks(),
        "that the spares never rest": not spares_rest and converter.cold_spares > 0,
    }
    return [effect for effect, applies in effects.items() if applies]
