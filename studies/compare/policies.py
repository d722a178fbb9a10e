"""Which policies there are, which a comparison plays, and which settings those ignore."""

from collections.abc import Iterable, Sequence

from ...agents.plugins.algorithms import RULES
from ...game.errors import InputError
from ...game.reference.lru import LRU_POLICIES
from ...topologies.scenario import Scenario
from ...topologies.settings.annealing import BUILT_IN_RULES
from ...topologies.settings.demand import REQUEST_RULES, RIVALS
from ...topologies.settings.effects import ignored_by_rule, no_effect
from ...topologies.settings.file import suggest
from ...topologies.settings.schema import Settings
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


def ignored_settings(
    settings: Settings,
    policies: Sequence[str],
    lineup: Lineup,
    contest: Contest,
    rule: object = None,
    chooser: str = "--policies",
) -> list[str]:
    """Return a sentence for each such setting. `rule` is the one given, if another stands in."""
    rules = [name for name in policies if contest.is_rule(name)]
    reasons = {}
    if not rules:
        # Everything is for the rules alone, apart from what defines the game and its draws.
        shared = {
            "capacity",
            "seed",
            "param",
            *(["epsilon"] if {"paper-fill", "informed"} & {*policies} else []),
        }
        for section in (settings.agents, settings.annealing, settings.network, settings.run):
            for name in section.model_dump(exclude_defaults=True, exclude=shared):
                reasons[name] = "it applies to rules, and --policies names none"
    else:
        first, *others = (ignored_by_rule(settings, rule) for rule in rules)
        unused = [name for name in first if all(name in each for each in others)]
        if set(rules) <= set(RIVALS):
            unused += settings.network.model_dump(exclude_defaults=True)
        reasons |= dict.fromkeys(unused, "none of the rules compared uses it")
    for name in lineup.given:
        if not any(name in lineup.parameters(each) for each in rules):
            reasons[f"param {name}"] = "none of the rules compared uses it"
    given = str(rule or settings.agents.rule).strip().lower()
    played = any(code.name == settings.agents.rule for code in lineup.own.values())
    if (rule or "rule" in settings.agents.model_fields_set) and rules != [given] and not played:
        reasons["rule"] = f"{chooser} chooses the rules to compare"
    if not settings.agents.pace:
        reasons["pace"] = "the rules run in virtual time"
    return [no_effect(name, because=f"{why}.") for name, why in reasons.items()]
