"""Which policies there are, with and without requests, and which a comparison plays."""

from collections.abc import Iterable

from ...agents.plugins.algorithms import RULES
from ...game.errors import InputError
from ...game.reference.lru import LRU_POLICIES
from ...topologies.scenario import Scenario
from ...topologies.settings.annealing import BUILT_IN_RULES
from ...topologies.settings.demand import REQUEST_RULES
from ...topologies.settings.file import suggest
from ..own_code import is_code, own_code
from .contest import Contest
from .lineup import Lineup

TOLD_RULES = tuple(rule for rule in RULES if rule not in REQUEST_RULES)
"""The rules that play a popularity that they are told."""
LEARNING_RULES = tuple(rule for rule in RULES if rule == "robr" or rule not in BUILT_IN_RULES)
BASELINES = ("popular", "probabilistic", *LRU_POLICIES, "greedy", "paper-fill")
POLICIES = (*TOLD_RULES, *BASELINES, "optimum", "bound")
PLANNED = ("popular", "greedy", "informed")
"""The fixed placements that are made from the true popularity."""
REQUEST_POLICIES = (*LEARNING_RULES, "hindsight", *PLANNED)
NEUTRAL_RULE = "robr"
"""It goes with every other setting, so it stands in for the scenario's rule in a study."""


def chosen(
    policies: object, scenario: Scenario, lineup: Lineup, contest: type[Contest]
) -> list[str]:
    """Return the policies that are named, or else the usual ones. The user's join `lineup`."""
    taken = (*POLICIES, *REQUEST_POLICIES)
    if policies is None:
        own = [lineup.add(code, taken)] if (code := own_code(scenario).get("rule")) else []
        return [*own, *contest.usual(scenario)]
    words = policies.split(",") if isinstance(policies, str) else policies
    labels = (
        lineup.add(word, taken) if is_code(word) else str(word).strip().lower()
        for word in (words if isinstance(words, Iterable) else [words])
    )
    names = list(dict.fromkeys(filter(None, labels)))
    offered = contest.POLICIES
    choices = f"Choose from {', '.join(offered)}, or your own FILE.py."
    if not names:
        raise InputError(f"--policies names no policy. {choices}")
    for name in names:
        if name not in (*taken, *lineup.own):
            raise InputError(f"--policies: there is no {name!r}.{suggest(name, offered)} {choices}")
    return names


def stand_in(rule: object) -> object:
    """Return the rule to load a study's scenario with. An unknown one is left to be refused."""
    return NEUTRAL_RULE if str(rule).strip().lower() in RULES else rule
