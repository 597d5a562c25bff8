"""Everything random about a block of missions. It is drawn first, so that policies can share it."""

import math
from dataclasses import dataclass

import numpy as np

from rota_host.analysis.arrays import Flags, Floats
from rota_host.converter import HOUR_MS, Converter


@dataclass(frozen=True)
class Draws:
    """One column for each mission. Each switch fault uses up a cold spare, so there are at most K."""

    lives: Floats  # [channel]: milliseconds of running at the nominal rate
    switch_faults: Floats  # [fault]: which switch fails, counting from 1 those that can
    shorts: Flags  # [fault]: whether it brings the converter down


def draw(converter: Converter, missions: int, generator: np.random.Generator) -> Draws:
    lives = generator.standard_exponential((converter.channels, missions))
    if converter.weibull_shape != 1:
        # Single precision has vector code, several times faster than a power; seven digits of a life will do.
        with np.errstate(divide="ignore"):
            ln_lives = np.log(lives.astype(np.float32))
        ln_lives /= converter.weibull_shape
        ln_lives -= math.lgamma(1 + 1 / converter.weibull_shape)  # makes the mean 1
        lives[:] = np.exp(ln_lives, out=ln_lives)
    lives *= float(HOUR_MS / converter.failure_rate)

    failure = float(1 - converter.switch_reliability)
    shape = (converter.cold_spares if failure else 0, missions)
    hazard = -math.log1p(-failure) if failure < 1 else math.inf
    switch_faults = generator.standard_exponential(shape)
    switch_faults /= hazard
    np.floor(switch_faults, out=switch_faults)
    switch_faults += 1  # now geometric gaps
    for fault in range(1, len(switch_faults)):
        switch_faults[fault] += switch_faults[fault - 1]
    share = float(converter.switch_short_share)
    shorts = generator.random(shape) < share if 0 < share < 1 else np.full(shape, share == 1)
    return Draws(lives, switch_faults, shorts)
