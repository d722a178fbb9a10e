"""What `check` has found and covered."""

from collections.abc import Iterator
from typing import Literal

from pydantic import BaseModel, ConfigDict, PrivateAttr

from ...runtime.schedules.schedule import Schedule
from ...topologies.scenario import Scenario
from ...topologies.tables.findings import printable
from .audit import Property

Status = Literal["verified", "violated", "no_violation_found"]


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Violation(_Frozen):
    """`steps` are the lines of a schedule for the `network`, and `story` tells each in words."""

    property: Property
    network: str
    summary: str
    steps: list[str]
    story: list[str]
    _scenario: Scenario = PrivateAttr()
    _schedule: Schedule = PrivateAttr()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Violation) and vars(self) == vars(other)

    def lines(self) -> Iterator[str]:
        """Yield the story, numbered."""
        yield f"{self.property}, on {self.network}: {self.summary}"
        width = len(str(len(self.story)))
        for number, sentence in enumerate(self.story, 1):
            yield f"  {number:>{width}}. {sentence}"


class Coverage(_Frozen):
    """How far one network was searched."""

    network: str
    status: Status
    states: int
    covered: str


class Check(_Frozen):
    """The result of `check`. docs/reference/checking.md explains its fields."""

    format: Literal[1] = 1
    status: Status
    states: int
    violations: list[Violation]
    networks: list[Coverage]
    bounds: list[str]
    rule: str
    guard: str
    interrupted: bool = False

    def __str__(self) -> str:
        parts = [list(violation.lines()) for violation in self.violations]
        width = max(len(each.network) for each in self.networks)
        parts.append([f"{each.network:<{width}}  {each.covered}" for each in self.networks])
        parts.append(["Bounds:", *(f"- {bound}" for bound in self.bounds)])
        meaning = {
            "verified": "no harmful move, false verdict, deadlock or cycle within these bounds",
            "violated": ", ".join(violation.property for violation in self.violations),
            "no_violation_found": "the search was partial, so this is no proof",
        }[self.status]
        parts.append([f"{self.status.replace('_', ' ').capitalize()}: {meaning}"])
        return "\n\n".join("\n".join(map(printable, lines)) for lines in parts)

    def to_json(self) -> str:
        """Return what `--json` prints and check.json holds."""
        return self.model_dump_json()
