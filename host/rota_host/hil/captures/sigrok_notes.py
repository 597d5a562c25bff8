"""What sigrok writes about a capture in comments, and the mistakes of its CSV export."""

import re
from dataclasses import dataclass
from fractions import Fraction

from rota_host.support.errors import InputError

_RATE = re.compile(
    r"(?:samplerate:|channels at)\s*([0-9]{1,12}(?:[.,][0-9]{1,12})?)\s*(?:([kmg]?)hz|$)",
    re.IGNORECASE | re.MULTILINE,
)
_CHANNELS = re.compile(r"channels \([0-9]+/[0-9]+\):(.*)", re.IGNORECASE)


def sample_rate(comments: str) -> Fraction | None:
    """In Hz."""
    match = _RATE.search(comments)
    if match is None:
        return None
    return Fraction(match[1].replace(",", ".")) * 1000 ** " kmg".index((match[2] or " ").lower()) or None


@dataclass(frozen=True)
class SigrokNotes:
    names: list[str]
    rate_hz: Fraction | None
    is_release_0_5: bool

    @classmethod
    def parse(cls, comments: str) -> "SigrokNotes":
        listed = _CHANNELS.search(comments)
        names = [name.strip(' "') for name in re.split("[,;\t]", listed[1])] if listed else []
        return cls(list(filter(None, names)), sample_rate(comments), "libsigrok 0.5." in comments)

    def tick_ms(self) -> Fraction | None:
        """What 1 in the time column stands for: the largest of s, ms, us and so on that resolves a sample."""
        if self.rate_hz is None:
            return None
        per_second = 1
        while per_second < self.rate_hz:
            per_second *= 1000
        if self.is_release_0_5:  # it adds up a period rounded down, so at 24 MHz its clock is 1.6% slow
            return 1000 / self.rate_hz / (per_second // self.rate_hz)
        return Fraction(1000, per_second)

    def refuse_mislabelled_columns(self) -> None:
        """With D2 switched off, libsigrok 0.5 writes D2's levels under the name D3."""
        numbered = [
            (position, name) for position, name in enumerate(self.names) if re.fullmatch(r"D\d+", name)
        ]
        if self.is_release_0_5 and any(name != f"D{position}" for position, name in numbered):
            raise InputError(
                "libsigrok 0.5 fills a CSV with the wrong channels when a lower one is switched off; "
                "export the capture as VCD"
            )
