"""What is known of each measure of a run. The table of them is the class `Result`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto

from ..broker.messages import Score


class Runs(Flag):
    """The two kinds of run: stations are told the popularity, or they serve requests."""

    POPULARITY = auto()
    REQUESTS = auto()
    ALL = POPULARITY | REQUESTS


class Shown(Flag):
    """Where a measure appears, besides the result itself.

    From `SWEEP_RUNS` on, each place includes the one before, whose figures it needs.
    """

    NOWHERE_ELSE = 0
    NOTEBOOK = 1
    """A result's table in a notebook."""
    SWEEP_RUNS = 2
    """A column of a sweep's runs."""
    _MEAN, _TABLE, _PANEL = 4, 8, 16
    SWEEPS = SWEEP_RUNS | _MEAN
    """A sweep's summary, with an interval."""
    TABLES = SWEEPS | _TABLE
    """The tables for people, of a run, a sweep and a comparison."""
    PLOTS = TABLES | _PANEL
    """A panel of a sweep's plot, and of a comparison's if it is a ratio of the score."""
    EVERYWHERE = NOTEBOOK | PLOTS


@dataclass(frozen=True)
class Measure:
    """One figure of a run. Its `name` is that of its field."""

    label: str
    runs: Runs = Runs.ALL
    """The runs that it is meant for."""
    shown: Shown = Shown.NOWHERE_ELSE
    unit: str = ""
    style: str = ".4f"
    """The format of a value, or of a mean."""
    heading: str = ""
    """Its title in a table, if the label is too long."""
    remark: str = ""
    """What a run's summary says after the value."""
    more_is_better: bool = True
    most: float = math.inf
    """Its greatest possible value. The least is 0."""
    of_score: Callable[[Score], float | None] | None = None
    """How it follows from a score that has requests. The page and `/metrics` show all such."""
    counter: tuple[str, str] | None = None
    """For a running total: its name in `/metrics`, and its help there."""
    name: str = ""

    @property
    def title(self) -> str:
        """Its title in a table."""
        return self.heading or self.label

    @property
    def caption(self) -> str:
        """Its label with its unit, for an axis."""
        return f"{self.label} ({self.unit})" if self.unit else self.label
