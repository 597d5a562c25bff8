"""Pins show neither exactly when a controller saw a thing, nor always whether it did."""

import math
from enum import IntEnum
from typing import NamedTuple


class Known(IntEnum):
    NO = 0
    MAYBE = 1
    YES = 2


NO, MAYBE, YES = Known


class Span(NamedTuple):
    """A moment that lies somewhere between these two times."""

    first_ms: float
    last_ms: float

    def shifted(self, by_ms: float) -> "Span":
        return Span(self.first_ms + by_ms, self.last_ms + by_ms)


LONG_AGO = Span(-math.inf, -math.inf)


def latest(*spans: Span) -> Span:
    """When all of them have come."""
    return Span(max(span.first_ms for span in spans), max(span.last_ms for span in spans))


def either(one: Span, other: Span) -> Span:
    return Span(min(one.first_ms, other.first_ms), max(one.last_ms, other.last_ms))
