"""What the results mean, in words."""

from collections.abc import Iterator, Sequence

from rota_host.analysis.assessment import Assessment
from rota_host.analysis.exact import may_rotate
from rota_host.analysis.output.tables import format_gain, format_risk, policy_name
from rota_host.analysis.periods import switchover_ms
from rota_host.analysis.search import FewestSpares, Optimum
from rota_host.converter import Converter
from rota_host.support.formatting import format_duration, format_probability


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
    converter, reliability = result.converter, result.reliability
    if result.verdict == "missed" and result.upper_bound >= converter.required_reliability:
        yield "The patent's upper bound meets the requirement, but it is optimistic: do not rely on it."
    if left_out := _left_out_of_bounds(converter):
        outside = reliability.high < result.lower_bound or reliability.low > result.upper_bound
        so = ", and the reliability lies outside them" if outside else ""
        yield f"The bounds leave out {' and '.join(left_out)}{so}."
    yield from model_notes([result])


def model_notes(results: Sequence[Assessment]) -> Iterator[str]:
    """Limits of the model that bear on any of these variants of one converter."""
    variants = [result.converter for result in results]
    rotating = [variant for variant in variants if may_rotate(variant)]
    converter = variants[0]
    if ceilings := [result.ceiling for result in results if result.ceiling is not None]:
        simulated = any(result.method == "simulation" for result in results)
        yield (
            "With constant failure rates, rotation cannot raise reliability. It evens out wear and finds dead"
            f" spares early. The exact figure without rotation is {format_probability(ceilings[0])}"
            + ("; a simulated one above that is noise." if simulated else ".")
        )
    if rotating and converter.after_mission == "renew":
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
    if converter.period_ms:
        aim = (
            "the most even wear"
            if optimum.goal == "wear" and optimum.finding == "rotate"
            else "the lowest risk"
        )
        yield (
            f"Rotate every {format_duration(converter.period_ms)} for {aim}."
            f" The risk is {_risk(best)}, against {_risk(unrotated)} without rotation:"
            f" reliability changes by {format_gain(optimum.gain)}."
        )
    elif not converter.cold_spares:
        yield "There is no cold spare, so there is nothing to rotate."
    elif len(optimum.candidates) == 1:
        yield "Not rotating is best: the mission is too short, or the switch too poor, for two rotations."
    elif optimum.finding == "too_few_failures":
        yield (
            f"Too few missions were lost ({unrotated.missions_lost} of {unrotated.missions} without rotation)"
            " to tell periods apart. More --missions would show whether rotation pays."
        )
    elif optimum.goal == "wear" and optimum.finding == "do_not_rotate":
        yield "Not rotating is best: no period evened out the wear and met the requirement by a clear margin."
    elif converter.weibull_shape == 1:
        yield "Not rotating is best for reliability. To even out the wear instead, use --goal wear."
    else:
        yield "Not rotating is best, as far as these missions show: no period was confirmed to do better."
    if optimum.flat:
        shortest, longest = (format_duration(pick(optimum.as_reliable_ms)) for pick in (min, max))
        yield (
            f"The optimum is flat: periods from {shortest} to {longest} add a tenth to the risk at most,"
            " or are within noise."
        )
    if optimum.goal == "reliability" and optimum.gain_over_current.high < 0:
        yield f"The file's own policy, {policy_name(optimum.current.converter)}, is more reliable: keep it."


def spares(fewest: FewestSpares) -> Iterator[str]:
    if result := fewest.enough:
        yield (
            f"The fewest cold spares shown to meet the requirement: {result.converter.cold_spares},"
            f" with a risk of {_risk(result)} under policy {policy_name(result.converter)}."
        )
    else:
        yield f"No number of cold spares from 0 to {fewest.most_tried} was shown to meet the requirement."
    if fewest.not_shown:
        yield f"More --missions might show that {' or '.join(map(str, fewest.not_shown))} would do."


def rotation_lines(converter: Converter) -> list[str]:
    """For the converter file."""
    period = [f'period = "{format_duration(converter.period_ms)}"'] if converter.period_ms else []
    return ["[rotation]", f'policy = "{converter.policy}"', *period]


def _risk(result: Assessment) -> str:
    if result.reliability.value == 1:
        return f"at most {format_risk(1 - result.reliability.low)}"
    return format_risk(1 - result.reliability.value)


def _shortest_gap_ms(converter: Converter) -> int:
    return (converter.period_ms or 0) if converter.policy == "fixed" else converter.min_period_ms


def _left_out_of_bounds(converter: Converter) -> list[str]:
    spares_rest = converter.policy != "all_on" and converter.cold_spares > 0
    effects = {
        "switch failures": converter.switch_reliability < 1 and spares_rest,
        "the Weibull shape": converter.weibull_shape != 1,
        "load sharing": converter.load_sharing.model != "none",
        "that the spares never rest": not spares_rest and converter.cold_spares > 0,
    }
    return [effect for effect, applies in effects.items() if applies]
