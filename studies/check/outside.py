"""What a user's code may use besides its own object, and that no station's state would show."""

from ...agents.building import algorithms_of
from ...agents.plugins.survey import Survey
from ...topologies.scenario import Scenario
from .freezing import Inexact

_LIBRARIES = {
    "reads a clock": {"time", "datetime"},
    "can draw at random": {"random", "secrets", "uuid", "numpy.random"},
}
_NAMES = {"urandom", "default_rng"}


class Outside:
    """Raises Inexact if the code can reach a clock or a source of chance."""

    def __init__(self, scenario: Scenario) -> None:
        self._classes = [code.cls for code in algorithms_of(scenario).code.values()]
        surveys = list(map(Survey, self._classes))
        self._digests = [survey.digest for survey in surveys]
        for survey in surveys:
            names, libraries = survey.mentions.names, survey.libraries
            by_chance = names & _NAMES or ("numpy" in libraries and "random" in names)
            for doing, modules in _LIBRARIES.items():
                if modules & libraries or (by_chance and "random" in modules):
                    raise Inexact(doing)
            if survey.opaque:
                raise Inexact("refers to something that can't be looked into")

    def check_unchanged(self) -> None:
        """Raise Inexact if the stations have changed anything that they share."""
        if self._digests != [Survey(cls).digest for cls in self._classes]:
            raise Inexact("keeps state in its class or its module, which all stations share")
