"""Checks on the arguments of the public API. Each returns the value, or raises InputError."""

import contextlib
import math
import reprlib
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any

from rota_host.support.errors import InputError
from rota_host.support.formatting import printable

Limit = float | Fraction


def refusal(name: str, value: object, allowed: str) -> InputError:
    shown = "an enormous number"
    with contextlib.suppress(ValueError):  # Python refuses to print one
        shown = printable(reprlib.repr(value))
    return InputError(f"{name} is {shown}; allowed: {allowed}")


def number(name: str, value: Any, low: Limit = 0, high: Limit = math.inf, allowed: str = "") -> Any:
    """Any finite number, as an int, a float or a Fraction, since those mix. `allowed` words the range."""
    exact = _exact(value)
    if exact is None or not low <= exact <= high:
        raise refusal(name, value, f"a number, {allowed or _range(low, high)}")
    if isinstance(value, int | float | Fraction):
        return value
    return int(exact) if exact.denominator == 1 else exact


def whole(name: str, value: Any, low: Limit = 0, high: Limit = math.inf, allowed: str = "") -> int:
    """As an int, which the firmware's arithmetic needs. 3.6e6 and NumPy's integers count as whole."""
    exact = _exact(value)
    if exact is None or exact.denominator != 1 or not low <= exact <= high:
        raise refusal(name, value, f"a whole number, {allowed or _range(low, high)}")
    return int(exact)


def choice(name: str, value: Any, options: tuple[object, ...]) -> Any:
    with contextlib.suppress(TypeError):  # unhashable
        if value in set(options):
            return value
    raise refusal(name, value, ", ".join(map(str, options)))


def instance(name: str, value: Any, kind: Any, allowed: str = "") -> Any:
    if not isinstance(value, kind):
        raise refusal(name, value, allowed or f"a {kind.__name__}")
    return value


def items(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise refusal(name, values, "a list or another iterable")
    return list(values)


def optional_function(name: str, value: Any) -> Any:
    if value is not None and not callable(value):
        raise refusal(name, value, "a function, or None")
    return value


def _exact(value: Any) -> int | Fraction | None:
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        return None
    if isinstance(value, int | Fraction):
        return value
    # By way of its spelling, so that a float written as a limit is on that limit.
    return Fraction(str(value)) if math.isfinite(value) else None


def _range(low: Limit, high: Limit) -> str:
    return f"{low} or more" if high == math.inf else f"{low} to {high}"
