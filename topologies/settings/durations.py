"""Durations and delay distributions, as users write them."""

import hashlib
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer, PlainValidator

LONGEST = 1e9
_PER_SECOND = {
    "us": 1e6,
    "µs": 1e6,
    "ms": 1e3,
    "": 1,
    "s": 1,
    "m": 1 / 60,
    "min": 1 / 60,
    "h": 1 / 3600,
    "d": 1 / 86_400,
}
_DURATION = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-zµ]*)\s*")
DELAY_FORMS = (
    "200ms, uniform:100ms,300ms, exp:200ms, lognormal:200ms,0.5, pareto:200ms,2.5 or file:ping.csv"
)
MOST_MEASURED = 1000
TWO_PARAMETER_DELAYS = ("uniform", "lognormal", "pareto")


def parse_duration(value: object) -> float:
    """Return the seconds in `200ms`, `1.5s`, `2min` or `1h`. A bare number is seconds."""
    match = _DURATION.fullmatch(str(value).lower())
    if match is None or match[2] not in _PER_SECOND:
        raise ValueError("write a duration such as 200ms, 1.5s or 2min")
    seconds = float(match[1]) / _PER_SECOND[match[2]]
    if not 0 <= seconds <= LONGEST:
        raise ValueError(f"a duration must lie between 0 and {LONGEST:,.0f}s")
    return seconds


def format_duration(seconds: float) -> str:
    """Return a duration for people to read."""
    if 0 < seconds < 1:
        return f"{seconds * 1000:.3g}ms"
    return f"{seconds:.3g}s" if seconds < 100 else f"{seconds:,.0f}s"


@dataclass(frozen=True)
class Delay:
    """A distribution of delays with this mean.

    `spread` is the half-width of `uniform`, the σ of `lognormal` and the shape of `pareto`.
    A `measured` delay is one of its `values`, each as likely as the others.
    """

    kind: str = "constant"
    mean: float = 0.0
    spread: float = 0.0
    text: str = "0"
    values: tuple[float, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        if not self.values:
            return self.text
        # An event's words enter the fingerprint, so these follow from the values alone.
        digest = hashlib.sha256(self.stored().encode()).hexdigest()[:8]
        return f"measured:{format_duration(self.mean)}#{digest}"

    def stored(self) -> str:
        """Return text that reads back as this delay, with no need of any file."""
        return f"measured:{','.join(map(repr, self.values))}" if self.values else self.text


def names_file(value: object) -> bool:
    """Say whether a delay is written as `file:PATH`."""
    return isinstance(value, str) and value.strip().lower().startswith("file:")


def parse_delay(
    value: object, folder: Path = Path(), encoding: str | None = None, decimal: str | None = None
) -> Delay:
    """Read one of DELAY_FORMS, as the user gave it. A file's path is relative to `folder`."""
    if not names_file(value):
        return _self_contained(value)
    import numpy as np

    from .measured_delays import read_delays

    text = str(value).strip()
    seconds = np.sort(read_delays(text[len("file:") :], folder, encoding, decimal))
    if len(seconds) > MOST_MEASURED:
        # The mean of each equal share of the sorted values keeps the overall mean, tail and all.
        edges = np.linspace(0, len(seconds), MOST_MEASURED + 1)
        sums = np.interp(edges, np.arange(len(seconds) + 1), np.append(0, seconds.cumsum()))
        seconds = np.diff(sums) / np.diff(edges)
    return _measured([f"{each:.6g}" for each in seconds], text)


def _measured(parts: list[str], text: str) -> Delay:
    if len(parts) > MOST_MEASURED:
        raise ValueError(f"list at most {MOST_MEASURED:,} delays, or give them as file:PATH")
    values = tuple(map(parse_duration, parts))
    return Delay("measured", math.fsum(values) / len(values), text=text, values=values)


def _self_contained(value: object) -> Delay:
    """Read a delay without opening a file, as the text may come from a message or a record."""
    if isinstance(value, Delay):
        return value
    if names_file(value):
        raise ValueError("a file of delays can be named only in an option or a scenario file")
    text = str(value).strip()
    kind, colon, rest = text.lower().partition(":")
    if not colon:
        kind, rest = "constant", kind
    parts = rest.split(",")
    if kind == "measured":
        return _measured(parts, text)
    if kind in ("constant", "exp") and len(parts) == 1:
        return Delay(kind, parse_duration(rest), text=text)
    if kind not in TWO_PARAMETER_DELAYS or len(parts) != 2:
        raise ValueError(f"write a delay such as {DELAY_FORMS}")
    first = parse_duration(parts[0])
    if kind == "uniform":
        last = parse_duration(parts[1])
        if last < first:
            raise ValueError("give the shorter delay first")
        return Delay(kind, (first + last) / 2, (last - first) / 2, text)
    try:
        spread = float(parts[1])
    except ValueError:
        spread = math.nan
    if kind == "lognormal" and not 0 <= spread <= 10:
        raise ValueError("lognormal takes a mean and a σ from 0 to 10, as in lognormal:200ms,0.5")
    if kind == "pareto" and not 1 < spread < math.inf:
        raise ValueError("pareto takes a mean and a shape above 1, as in pareto:200ms,2.5")
    return Delay(kind, first, spread, text)


Duration = Annotated[float, BeforeValidator(parse_duration)]
DelayField = Annotated[
    Delay, PlainValidator(_self_contained), PlainSerializer(Delay.stored, return_type=str)
]
