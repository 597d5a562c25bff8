"""Everything random about a block of missions. It is drawn first, so that policies can share it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rota_host.analysis import rates
from rota_host.analysis.arrays import Flags, Floats, Integers
from rota_host.converter import Converter

_MARGIN = 1.001  # for the single precision of a life


@dataclass(frozen=True)
class Draws:
    """One column for each mission. Each switch fault uses up a cold spare, so there are at most K."""

    lives: Floats  # [channel]: milliseconds of running at the nominal rate
    switch_faults: Floats  # [fault]: which switch fails, counting from 1 those that can
    shorts: Flags  # [fault]: whether it brings the converter down


def draw(
    converter: Converter,
    missions: int,
    generator: np.random.Generator,
    at_risk_under: Sequence[Converter] = (),
) -> Draws:
    """With `at_risk_under`, it leaves out missions that all of those variants are sure to survive."""
    hazards = generator.standard_exponential((converter.channels, missions))
    shape = (converter.cold_spares if converter.switch_reliability < 1 else 0, missions)
    gaps = generator.standard_exponential(shape)
    share = float(converter.switch_short_share)
    shorts = generator.random(shape) < share if 0 < share < 1 else np.full(shape, share == 1)
    if at_risk_under:
        which = _at_risk(at_risk_under, hazards, gaps, shorts)
        hazards, gaps, shorts = hazards.take(which, 1), gaps.take(which, 1), shorts.take(which, 1)
    return Draws(_lives(converter, hazards), _switch_faults(converter, gaps), shorts)


def _at_risk(variants: Sequence[Converter], hazards: Floats, gaps: Floats, shorts: Flags) -> Integers:
    """It takes a short, or K + 2 lost channels: short lives and early switch faults together."""
    converter = variants[0]
    age = (
        max(map(rates.fastest_pace, variants))
        * converter.duration_ms
        / rates.mean_life_ms(converter)
        * _MARGIN
    )
    ln_hazard = converter.weibull_shape * (math.log(age) + math.lgamma(1 + 1 / converter.weibull_shape))
    losses = (hazards <= math.exp(min(ln_hazard, 700))).sum(axis=0, dtype=np.int8)
    shorted, reached = np.zeros(len(losses), dtype=np.bool_), np.zeros(len(losses))
    most = max(map(rates.most_switches, variants)) * rates.switch_hazard(converter) * _MARGIN
    for gap, short in zip(gaps, shorts, strict=True):
        reached += gap
        losses += (in_time := reached <= most)
        shorted |= in_time & short
    return np.flatnonzero(shorted | (losses >= converter.cold_spares + 2))


def _lives(converter: Converter, hazards: Floats) -> Floats:
    if converter.weibull_shape != 1:
        # Single precision has vector code, several times faster than a power; seven digits of a life will do.
        with np.errstate(divide="ignore"):
            ln_lives = np.log(hazards.astype(np.float32))
        ln_lives /= converter.weibull_shape
        ln_lives -= math.lgamma(1 + 1 / converter.weibull_shape)  # makes the mean 1
        hazards[:] = np.exp(ln_lives, out=ln_lives)
    hazards *= rates.mean_life_ms(converter)
    return hazards


def _switch_faults(converter: Converter, gaps: Floats) -> Floats:
    gaps /= rates.switch_hazard(converter)
    np.floor(gaps, out=gaps)
    gaps += 1  # now geometric
    for fault in range(1, len(gaps)):
        gaps[fault] += gaps[fault - 1]
    return gaps
