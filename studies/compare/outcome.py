"""How one policy did. docs/reference/baselines.md defines each field."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from ...coordinator.measure import Measure, Shown
from ...coordinator.result import measures
from ..convergence import limit_in_words

Kind = Literal["rule", "baseline", "optimum", "bound", "rival", "fixed"]
_ENDS = ("", "_low", "_high")


class Means(BaseModel):
    """Has a field for each of `_NAMES`, whether or not it declares one, and None by default.

    So a measure that joins the table of measures needs no line here.
    """

    model_config = ConfigDict(frozen=True, defer_build=True, extra="allow")

    __pydantic_extra__: dict[str, float | None] = Field(init=False)
    _NAMES: ClassVar[list[str]]

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> float | None: ...

    @model_validator(mode="before")
    @classmethod
    def _fill(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        declared = {name: value for name, value in given.items() if name in cls.model_fields}
        return declared | {
            name: given.get(name) for name in cls._NAMES if name not in cls.model_fields
        }

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """What an earlier release pickled may lack some of the names."""
        stored = state["__dict__"] | (state["__pydantic_extra__"] or {})
        super().__setstate__(self.model_validate(stored).__getstate__())


def fields_of(chosen: Iterable[Measure]) -> list[str]:
    """Return the fields that hold these measures' means. A ratio of the score has an interval."""
    return [each.name + end for each in chosen for end in (_ENDS if each.of_score else ("",))]


class PolicyResult(Means):
    """How one policy did. Means are over the runs that converged or stopped, if any did."""

    _NAMES = fields_of(measures(Shown.TABLES))

    kind: Kind
    hit_probability: float | None = None
    low: float | None = None
    high: float | None = None
    runs: int = 1
    not_converged: int = 0
    stopped: int = 0
    """Those of `not_converged` that came to rest away from an equilibrium."""
    moves: float | None = None
    messages: float | None = None
    converged_at: float | None = None
    proven: bool | None = None
    best_found: float | None = None
    equilibrium_gap: float | None = None
    hit_ratio: float | None = None
    hit_ratio_low: float | None = None
    hit_ratio_high: float | None = None
    backhaul: float | None = None
    backhaul_low: float | None = None
    backhaul_high: float | None = None
    setting: str | None = None
    tried: dict[str, float] | None = None
    """The hit ratio on the first seed of each setting from which `setting` was chosen."""
    shortest_limit: float | None = None
    longest_limit: float | None = None
    converged_share: float | None = None
    converged_low: float | None = None
    converged_high: float | None = None
    median_time: float | None = None
    median_is_longer: bool | None = None
    all_harmful_moves: float | None = None
    cut_off_hit_probability: float | None = None
    cut_off_low: float | None = None
    cut_off_high: float | None = None

    def below(self, bound: float) -> Self:
        """Return the outcome with its intervals cut at a hit probability that nothing exceeds."""
        ends = (("high", self.hit_probability), ("cut_off_high", self.cut_off_hit_probability))
        cut = {
            name: min(high, max(bound, mean))
            for name, mean in ends
            if mean is not None and (high := getattr(self, name)) is not None
        }
        return self.model_copy(update=cut)

    def label(self, name: str) -> str:
        """Return the policy's name with its setting."""
        return f"{name} ({self.setting})" if self.setting else name

    @property
    def remark(self) -> str:
        """What a reader must know beside the figure, if anything."""
        if self.proven is False:
            return f"not proven; best found {self.best_found:.4f}"
        if self.tried:
            return f"the best of {', '.join(self.tried)}, chosen in hindsight on the first seed"
        remarks = []
        if self.equilibrium_gap:
            gap = self.equilibrium_gap
            remarks.append(f"equilibrium not proved, a station might still gain {gap:.2g}")
        if self.stopped:
            remarks.append(f"{self.stopped} of {self.runs} runs stopped away from an equilibrium")
        if moving := self.not_converged - self.stopped:
            remarks.append(f"{moving} of {self.runs} runs did not converge")
        if (mean := self.cut_off_hit_probability) is not None:
            remarks[-1] += f" in {limit_in_words(dict(self))} s, and averaged {mean:.4f} over time"
        return "; ".join(remarks)


def rounded_up(value: float, places: int) -> str:
    """Write a ceiling to so many decimal places, without making it lower."""
    nearest = round(value, places)
    return f"{nearest if nearest >= value else nearest + 10**-places:.{places}f}"
