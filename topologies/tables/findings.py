"""What the readers tell the user: what they read, assumed, skipped and doubt.

The helpers at the end word counts, lists and users' own text for any message.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import islice


@dataclass(frozen=True)
class SkippedRow:
    """A row of an input file that could not be used."""

    line: int
    reason: str
    file: str = ""
    unit: str = "line"
    """What `line` counts: lines of text, rows of a sheet or items of JSON."""


class Doubt(Enum):
    """The kinds of warning that other code acts on."""

    GEOMETRY = auto()
    """The coordinates' system or the radii may be wrong, which can make the geometry fail."""
    THOUSANDS_COMMA = auto()
    """A comma is read as a thousands separator, though it could be a decimal mark."""


@dataclass
class Findings:
    """Notes say what was read and assumed; warnings say what is probably not meant."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    skipped: list[SkippedRow] = field(default_factory=list)
    doubts: dict[Doubt, list[str]] = field(default_factory=dict)
    """Those of the warnings that have a kind."""

    def warn(self, text: str, kind: Doubt | None = None) -> None:
        """Add a warning."""
        self.warnings.append(text)
        if kind is not None:
            self.doubts.setdefault(kind, []).append(text)


def counted(number: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """Return a share as a percentage that never rounds a part to all or nothing."""
    if 0.999 < share < 1 - 1e-9:
        return "over 99.9%"
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def some(items: Iterable[object], most: int = 5) -> str:
    """List the first few items."""
    first = [str(item) for item in islice(items, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def quoted(text: str) -> str:
    """Quote a user's text for a message: short, and without control characters."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def printable(text: object) -> str:
    """Return users' text with anything that could move a terminal's cursor spelt out."""
    text = str(text)
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    )


def name_some(names: Sequence[object], most: int = 6) -> str:
    """Return the first few names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more
