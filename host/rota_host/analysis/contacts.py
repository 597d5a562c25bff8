"""Parallel contacts that fail open or short (Wu, Yao and Wang): all must open, but one short is enough."""

import math
from dataclasses import dataclass
from fractions import Fraction

from rota_host.converter import HOUR_MS
from rota_host.support import checks
from rota_host.support.errors import InputError


@dataclass(frozen=True)
class Contacts:
    """The probabilities that one contact fails open, and that it fails short."""

    fails_open: float
    fails_short: float

    def __post_init__(self) -> None:
        for name, chance in ("fails_open", self.fails_open), ("fails_short", self.fails_short):
            allowed = "0 or more each, and less than 1 together"
            object.__setattr__(self, name, checks.number(name, chance, 0, 1, allowed))
        if self.fails_open + self.fails_short >= 1:
            raise InputError(
                f"a contact fails open with probability {float(self.fails_open):.4g} and short with"
                f" {float(self.fails_short):.4g}; allowed: 0 or more each, and less than 1 together"
            )

    @classmethod
    def from_rates(
        cls, open_rate: float | Fraction, short_rate: float | Fraction, span_ms: int
    ) -> "Contacts":
        """Rates are per hour."""
        for name, value in ("open_rate", open_rate), ("short_rate", short_rate), ("span_ms", span_ms):
            checks.number(name, value)
        fails_open, fails_short = (
            -math.expm1(-float(rate) * span_ms / HOUR_MS) for rate in (open_rate, short_rate)
        )
        return cls(fails_open, fails_short)

    def risk(self, contacts: int) -> float:
        """1 minus the reliability, which keeps its digits when it is tiny."""
        contacts = checks.whole("contacts", contacts, 1)
        return min(1.0, self.fails_open**contacts - math.expm1(contacts * math.log1p(-self.fails_short)))

    def reliability(self, contacts: int) -> float:
        return min(
            1 - self.risk(contacts), math.nextafter(1, 0) if self.fails_open or self.fails_short else 1
        )

    def best(self) -> int | None:
        """None when contacts never short, so that each one more is better."""
        if not self.fails_open:
            return 1
        if not self.fails_short:
            return None
        ln_open, ln_not_short = math.log(self.fails_open), math.log1p(-self.fails_short)
        optimum = max(1.0, math.log(ln_not_short / ln_open) / (ln_open - ln_not_short))
        return min(math.floor(optimum), math.ceil(optimum), key=self.risk)
