"""The built-in rules, and the [annealing] table: how three of them cool."""

from pydantic import Field

from .section import Section

WAKES = {"robr": 0, "rrbr": 0, "ssa": 300, "dsa": 94, "meanfield": 60}
"""The usual length of each rule's schedule."""
DEFAULT_WAKES = 100
BUILT_IN_RULES = tuple(WAKES)
ANNEALING_RULES = tuple(rule for rule, wakes in WAKES.items() if wakes)


class AnnealingSettings(Section):
    """How the annealing rules cool."""

    anneal_wakes: int | None = Field(
        None,
        ge=1,
        le=10**9,
        description="wake-ups that each station spends annealing (default: "
        + ", ".join(f"{wakes} for {rule}" for rule, wakes in WAKES.items() if wakes)
        + ")",
    )
    ssa_d: float | None = Field(
        None,
        gt=0,
        description="ssa: d in the temperature d / log(t + 1) (default: scaled to each station)",
    )
    ssa_p: float = Field(
        0.5, ge=0, le=1, description="ssa: probability of proposing the best response"
    )
    dsa_tau: float | None = Field(
        None,
        gt=0,
        lt=0.5,
        description="dsa: the first τ, lowered to capacity / files if it is more "
        "(default: a third of that)",
    )
    dsa_shrink: float = Field(0.001, gt=0, le=1, description="dsa: the last τ over the first")

    def wakes(self, rule: str) -> int:
        """Return the length of a rule's schedule. Users' rules for release 0.1.0 call this."""
        default = WAKES.get(rule, DEFAULT_WAKES)
        return default and (self.anneal_wakes or default)
