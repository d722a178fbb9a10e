"""The result of a run, whose fields are also the one table of measures.

Summaries, sweeps, comparisons, the page and the metrics find their measures through `measures`, so
a new field reaches them all. docs/reference/results.md defines each field.

A new field needs the default None, so that stored results still open, and a `Measure`. A ratio of
requests states its formula as `of_score`; any new count for it goes into `Score`, with a default,
and is kept by the radio. Any other measure comes from the observer's `measured()`, and reaches
/metrics if it names a `counter`.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Protocol, Self

from pydantic import BaseModel, ConfigDict

from ..broker.messages import Score
from ..game.errors import InputError
from ..topologies.settings.schema import FleetChange
from .display import html_table
from .measure import Measure, Runs, Shown
from .reason import Reason, Why

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Label = int | str

_Real = float | None
_Whole = int | None
_KNOWN, _SERVING = Runs.POPULARITY, Runs.REQUESTS
_OFTEN = Shown.NOTEBOOK | Shown.SWEEPS
_share = partial(Measure, most=1.0)
_count = partial(Measure, style=",.0f")
_time = partial(Measure, unit="s", style=",.1f")


class _Curve(Protocol):
    @property
    def measure(self) -> str: ...

    @property
    def points(self) -> tuple[tuple[float, float], ...]: ...

    def plot(self, title: str, bound: float | None, path: str | Path | None) -> "Figure": ...


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """What an earlier release pickled gets the defaults of all that has been added since."""
        today = self.model_construct(**state["__dict__"]).__getstate__()
        private = (today["__pydantic_private__"] or {}) | (state["__pydantic_private__"] or {})
        super().__setstate__(today | {"__pydantic_private__": private or None})


class Oscillation(_Record):
    """The stations that keep undoing each other's moves, and the files that they fight over."""

    detected_at: float
    stations: list[str]
    files: list[Label]
    suggestion: str


class Recovery(_Record):
    """What followed a timed event, up to the next. `converged_after` is None if it never did."""

    at: float
    event: str
    converged_after: float | None
    moves: int
    files_fetched: int


class Phase(_Record):
    """The run from one change of conditions to the next. `cause` is the change that began it.

    `margin` is half the width of the 95% interval of `hit_ratio` less `twin_hit_ratio`.
    """

    start: float
    end: float
    cause: str
    faults: dict[str, str]
    mean_hit_probability: float | None = None
    requests: int | None = None
    hit_ratio: float | None = None
    backhaul: float | None = None
    twin_hit_ratio: float | None = None
    margin: float | None = None


class Result(_Record):
    """The verdict on a run and its measures. Times are seconds from the run's start."""

    format: Literal[1] = 1
    status: Literal["converged", "not_converged", "completed"]
    reason: str | None
    hit_probability: Annotated[_Real, _share("hit probability", _KNOWN, Shown.EVERYWHERE)] = None
    popular_hit_probability: Annotated[_Real, _share("most popular", _KNOWN, Shown.NOTEBOOK)] = None
    upper_bound: Annotated[_Real, _share("upper bound", _KNOWN, Shown.NOTEBOOK)] = None
    live_popular_hit_probability: Annotated[_Real, _share("live most popular", _KNOWN)] = None
    live_upper_bound: Annotated[_Real, _share("live upper bound", _KNOWN)] = None
    equilibrium_gap: Annotated[_Real, _share("equilibrium gap", _KNOWN, Shown.SWEEP_RUNS)] = None
    coverage: Annotated[_Real, _share("coverage", shown=Shown.SWEEP_RUNS)] = None
    overall_hit_probability: Annotated[_Real, _share("overall hits", _KNOWN, Shown.SWEEPS)] = None
    requests: Annotated[_Whole, _count("requests", _SERVING, Shown.NOTEBOOK)] = None
    hit_ratio: Annotated[
        _Real,
        _share(
            "hit ratio",
            _SERVING,
            Shown.EVERYWHERE,
            of_score=lambda score: score.hits / score.requests,
        ),
    ] = None
    backhaul: Annotated[
        _Real,
        Measure(
            "backhaul",
            _SERVING,
            Shown.EVERYWHERE,
            unit="fetches for each request",
            remark="files fetched for each request",
            more_is_better=False,
            of_score=lambda score: score.fetches / score.requests,
        ),
    ] = None
    byte_hit_ratio: Annotated[
        _Real,
        _share(
            "byte hit ratio",
            _SERVING,
            Shown.EVERYWHERE,
            remark="of the requested bytes hit",
            # The two sums round apart, which could put their ratio a hair above 1.
            of_score=lambda score: min(1.0, score.hit_size / score.size) if score.size else None,
        ),
    ] = None
    twin_hit_ratio: Annotated[_Real, _share("twin's hit ratio", _SERVING, Shown.NOTEBOOK)] = None
    uncovered_requests: Annotated[_Whole, _count("uncovered requests", _SERVING)] = None
    hits_served: dict[str, int] | None = None
    converged_at: Annotated[
        _Real, _time("time to converge", _KNOWN, Shown.EVERYWHERE, heading="time (s)")
    ] = None
    elapsed: Annotated[float, _time("time", shown=Shown.NOTEBOOK | Shown.SWEEP_RUNS)]
    time_limit: Annotated[_Real, _time("time limit", shown=Shown.NOTEBOOK | Shown.SWEEP_RUNS)] = (
        None
    )
    detection_lag: Annotated[_Real, _time("detection lag", _KNOWN, Shown.SWEEPS)] = None
    time_to_99: Annotated[_Real, _time("time to 99%", _KNOWN, Shown.SWEEPS)] = None
    mean_hit_probability: Annotated[_Real, _share("mean over time", _KNOWN, Shown.SWEEPS)] = None
    last_mean_hit_probability: Annotated[
        _Real, _share("mean hit probability", _KNOWN, Shown.SWEEP_RUNS)
    ] = None
    moves: Annotated[
        int,
        _count("moves", shown=_OFTEN | Shown.TABLES, counter=("moves", "Changes of placement.")),
    ]
    harmful_moves: Annotated[
        _Whole,
        _count(
            "harmful moves",
            _KNOWN,
            _OFTEN | Shown.TABLES,
            style=",.1f",
            counter=("harmful_moves", "Moves that lowered the hit probability."),
        ),
    ] = None
    stale_moves: Annotated[
        _Whole,
        _count(
            "stale moves", _KNOWN, _OFTEN, counter=("stale_moves", "Moves made on a stale view.")
        ),
    ] = None
    unobserved_moves: Annotated[int, _count("unobserved moves")]
    mean_age: Annotated[_Real, _time("mean age", _KNOWN, Shown.SWEEPS)] = None
    max_age: Annotated[_Real, _time("greatest age", _KNOWN)] = None
    files_fetched: Annotated[
        int,
        _count(
            "files fetched", shown=_OFTEN, counter=("files_fetched", "Files that caches took in.")
        ),
    ]
    messages: Annotated[
        int,
        _count(
            "messages", shown=Shown.EVERYWHERE, counter=("messages", "Deliveries between stations.")
        ),
    ]
    repeats: Annotated[
        int,
        _count(
            "repeats",
            shown=Shown.SWEEPS,
            counter=("repeats", "Heartbeats and retransmissions delivered."),
        ),
    ]
    bytes: Annotated[
        int,
        _count(
            "bytes",
            shown=Shown.SWEEPS,
            counter=("message_bytes", "Payload of the deliveries between stations."),
        ),
    ]
    dropped: Annotated[
        int, _count("dropped", counter=("dropped_messages", "Messages dropped as bad."))
    ]
    skipped_wakes: Annotated[int, _count("skipped wake-ups")]
    mean_delay: Annotated[_Real, _time("mean delay")]
    oscillation: Oscillation | None
    events: list[Recovery]
    phases: list[Phase] = []
    offline: list[str]
    missing: list[str]
    placements: dict[str, list[Label]]
    _curve: _Curve | None = None
    _reason: Reason | None = None
    _injected: tuple[tuple[FleetChange, float], ...] = ()
    """The events that were injected into a run that is at hand, each with its time."""

    def __eq__(self, other: object) -> bool:
        """The curve is left out, so a result equals its stored copy."""
        return isinstance(other, Result) and self.__dict__ == other.__dict__

    def __repr__(self) -> str:
        main = main_measure(self)
        hit = getattr(self, main.name)
        figure = "" if hit is None else f"{main.label} {hit:{main.style}}, "
        return f"<Result {self._verdict}: {figure}{self.moves:,} moves>"

    def _repr_html_(self) -> str:
        shown = (main_measure(self), *measures(Shown.NOTEBOOK))
        names = dict.fromkeys(each.name for each in shown)
        rows = [(name, value) for name in names if (value := getattr(self, name)) is not None]
        notes = [self.reason] if self.reason else []
        if self.converged and self.equilibrium_gap:
            notes.append(f"Not proved: a station might still gain {self.equilibrium_gap:.2g}.")
        return html_table(self._verdict.capitalize(), ("measure", "value"), rows, notes)

    @property
    def _verdict(self) -> str:
        return "stopped away from an equilibrium" if self.stopped else self.status.replace("_", " ")

    @property
    def converged(self) -> bool:
        """Whether the live stations were proved to be at an equilibrium."""
        return self.status == "converged"

    @property
    def stopped(self) -> bool:
        """Whether a user's rule came to rest away from an equilibrium."""
        return ended_for(self, Why.STOPPED)

    def to_json(self) -> str:
        """Return what `--json` prints and `result.json` holds."""
        return self.model_dump_json()

    def rows(self) -> list[dict[str, Any]]:
        """Return one flat row of the measures, so that several runs' rows add up to a table."""
        marks = {"stopped": self.stopped, "oscillating": self.oscillation is not None}
        return [self.model_dump(include={"status", "reason", *MEASURES}) | marks]

    def curve(self) -> list[dict[str, float]]:
        """Return rows of `time` and `hit_probability`, or with requests the recent `hit_ratio`."""
        curve = self._kept_curve()
        return [{"time": time, curve.measure: hit} for time, hit in curve.points]

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Return the curve as a figure, and save it if given a .png, .svg or .pdf path."""
        return self._kept_curve().plot(self._verdict.capitalize(), self.upper_bound, path)

    def _with_curve(self, curve: _Curve) -> Self:
        copy = self.model_copy()
        copy._curve = curve
        return copy

    def _kept_curve(self) -> _Curve:
        if self._curve is None:
            raise InputError(
                "Only a result from simulate(), run() or Simulation has a curve. For a stored run, "
                "use `cachefleet report --plots png`."
            )
        return self._curve


def _table() -> dict[str, Measure]:
    """Those of requests come first, the ratios leading, as a run that has them is about them."""
    found = [
        replace(each, name=name)
        for name, field in Result.model_fields.items()
        for each in field.metadata
        if isinstance(each, Measure)
    ]
    found.sort(key=lambda each: (each.of_score is None, each.runs is not Runs.REQUESTS))
    return {each.name: each for each in found}


MEASURES = _table()
SCORES = [each for each in MEASURES.values() if each.of_score]
"""The measures that follow from the radio's score."""


def measures(shown: Shown, runs: Runs = Runs.ALL) -> list[Measure]:
    """Return the measures for a place, that are meant for any of these kinds of run."""
    return [each for each in MEASURES.values() if shown in each.shown and each.runs & runs]


def ratios_of(score: Score) -> dict[str, float | None]:
    """Return each of `SCORES` by name. With no requests, none has a value."""
    return {
        each.name: each.of_score(score) if each.of_score and score.requests else None
        for each in SCORES
    }


def runs_of(result: Result) -> Runs:
    """Return the kind of run that gave a result."""
    return Runs.POPULARITY if result.requests is None else Runs.REQUESTS


def is_swinging(result: Result) -> bool:
    """Say whether a run ended on its ups and downs, so that its last moment says little."""
    return bool(result.oscillation or (result.harmful_moves and ended_for(result, Why.MOVING)))


def main_measure(result: Result) -> Measure:
    """Return the measure that sums a run up."""
    if is_swinging(result):
        older = result.last_mean_hit_probability is None  # an earlier release pickled it
        return MEASURES["mean_hit_probability" if older else "last_mean_hit_probability"]
    return measures(Shown.TABLES, runs_of(result))[0]


def new_result(
    reason: Reason | None,
    placements: dict[str, list[Label]],
    injected: Iterable[tuple[FleetChange, float]],
    **fields: Any,
) -> Result:
    """Return the result of a run that is at hand."""
    result = Result(reason=None if reason is None else str(reason), placements={}, **fields)
    result._reason, result._injected = reason, tuple(injected)
    # Validation would copy every list, which takes seconds in a large network.
    return result.model_copy(update={"placements": placements})


def reason_of(result: Result) -> Reason | None:
    """Return why a run neither converged nor completed, whether it is at hand or was stored."""
    return result._reason or (Reason.from_stored(result.reason) if result.reason else None)


def ended_for(result: Result, why: Why) -> bool:
    """Say whether a run has this kind of reason."""
    reason = reason_of(result)
    return reason is not None and reason.kind is why
