"""What a user's code may use besides its own object, and that no station's state would show."""

from ...agents.building import algorithms_of
from ...agents.plugins.survey import Survey
from ...topologies.scenario import Scenario
from .freezing import Inexact

SHARES_STATE = "keeps state in its class or its module, which all stations share"
_LIBRARIES = {
    "reads a clock": {"time", "datetime"},
    "can draw at random": {"random", "secrets", "uuid", "numpy.random"},
    "asks the operating system": {"os", "posix", "nt"},
}
_DIFFER_BY_PROCESS = {"hash", "id"}


class Outside:
    """Looks at the rule and the guard as they are now, before any station has run."""

    def __init__(self, scenario: Scenario) -> None:
        self._algorithms = algorithms_of(scenario)
        self._surveys = [Survey(code.cls) for code in self._algorithms.code.values()]
        self._first = self._shared()

    @property
    def changed(self) -> bool:
        """Whether the stations have changed anything that they share."""
        return self._shared() != self._first

    def check_reach(self) -> None:
        """Raise Inexact if the code can reach a clock, a source of chance or a hidden store."""
        for survey in self._surveys:
            libraries = survey.libraries
            if "numpy" in libraries and "random" in survey.mentions.names:
                libraries = libraries | {"numpy.random"}
            for doing, modules in _LIBRARIES.items():
                if modules & libraries:
                    raise Inexact(doing)
            if used := _DIFFER_BY_PROCESS & survey.mentions.globals:
                raise Inexact(f"calls {min(used)}(), which differs from one process to the next")
            if survey.caches:
                raise Inexact("has a function with a cache, which may hold state")
            if survey.opaque:
                raise Inexact("refers to something that can't be looked into")

    def check_unchanged(self) -> None:
        """Raise Inexact if anything has `changed`."""
        if self.changed:
            raise Inexact(SHARES_STATE)

    def _shared(self) -> list[str]:
        algorithms = self._algorithms
        digests = [Survey(code.cls).digest for code in algorithms.code.values()]
        return [*digests, repr(algorithms.rule.parameters), repr(algorithms.guard.parameters)]
