"""`check` over one network or several, and what it says of them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ...game.errors import InputError
from ...runtime.schedules.story import Story
from ...topologies.scenario import Scenario
from ...topologies.tables.findings import counted
from .audit import PROPERTIES, Audit, Property
from .bounds import Faults
from .examination import Examination
from .outside import SHARES_STATE
from .result import Check, Coverage, Status, Violation

NETWORKS = ("pair", "line", "triangle")
MAX_STATES = 2_000_000
MOST_STATIONS = 100


def check(
    scenarios: Sequence[Scenario],
    faults: Faults,
    max_states: int | None = None,
    progress: Callable[[str, str, int, int], None] = lambda *_: None,
) -> Check:
    """Examine each network. An interrupt ends that, and returns what is known so far."""
    for scenario in scenarios:
        _refuse_unsuitable(scenario)
    limit, thorough, interrupted = max_states or MAX_STATES, max_states is not None, False
    networks, violations = [], dict[Property, Violation]()
    failed = sparing = False
    for scenario in scenarios:
        if interrupted or (failed and not thorough):
            why = "the check was interrupted" if interrupted else "a smaller network is enough"
            skipped = {"status": "no_violation_found", "covered": f"not searched, as {why}"}
            networks.append(
                Coverage.model_validate({"network": scenario.name, "states": 0} | skipped)
            )
            continue
        show = partial(progress, scenario.name)
        examination = Examination(scenario.without_events(), faults, limit, thorough, show)
        try:
            examination.run()
        except KeyboardInterrupt:
            interrupted = True
        networks.append(_coverage(examination, interrupted))
        failed |= examination.has_failed
        sparing |= examination.sparing and not examination.inexact
        for broken, schedule in examination.found.items():
            known = violations.get(broken)
            if known is None or known._schedule.has_a_crash > schedule.has_a_crash:
                violations[broken] = _violation(examination, broken)
    agents = scenarios[0].settings.agents
    return Check(
        status=_status(bool(violations), all(each.status == "verified" for each in networks)),
        states=sum(each.states for each in networks),
        violations=[violations[broken] for broken in PROPERTIES if broken in violations],
        networks=networks,
        bounds=list(_bounds(scenarios[0], faults, sparing)),
        rule=agents.rule,
        guard=agents.guard,
        interrupted=interrupted,
    )


def _refuse_unsuitable(scenario: Scenario) -> None:
    if scenario.has_requests:
        raise InputError("`check` is for stations that know the popularity. Drop --requests.")
    if len(scenario.ids) > MOST_STATIONS:
        raise InputError(
            f"{scenario.name} has {len(scenario.ids):,} stations, and `check` takes at most "
            f"{MOST_STATIONS}. It can prove something only of a few: try --near with --nearest 3."
        )


def _status(violated: bool, complete: bool) -> Status:
    return "violated" if violated else "verified" if complete else "no_violation_found"


def _coverage(examination: Examination, interrupted: bool) -> Coverage:
    states, inexact = examination.states, examination.inexact
    if inexact:
        steps = counted(examination.depth, "step")
        parts = [f"every order of up to {steps}, as the code {inexact}", "no search for a deadlock"]
    else:
        parts = [
            f"{'all' if examination.complete else 'only the first'} {counted(states, 'state')}"
        ]
        parts[0] += ", one heartbeat at a time" * examination.sparing
    if interrupted:
        parts.append("then it was interrupted")
    elif not examination.complete:
        walks = f" and {counted(examination.walks, 'random schedule')}" * bool(examination.walks)
        parts.append(f"then some tries for a cycle{walks}")
    if not (examination.moved or interrupted):
        parts.append("no station ever moved")
    status, name = _status(bool(examination.found), examination.complete), examination.scenario.name
    return Coverage(network=name, status=status, states=states, covered="; ".join(parts))


def _bounds(scenario: Scenario, faults: Faults, sparing: bool) -> Iterator[str]:
    network = scenario.settings.network
    nouns = ("loss", "losses"), ("duplicate", "duplicates"), ("crash", "crashes")
    pairs = zip(faults, nouns, strict=True)
    some = [f"{f'up to {n}' if n else 'no'} {noun[n > 1]}" for n, noun in pairs]
    order = "keep their order" if network.fifo else "reorder messages"
    yield f"Links {order}, with {some[0]}, {some[1]} and {some[2]}."
    yield "Every station has heard its neighbours' first placements before the first step."
    yield "A repeat, or an answer to one, is not sent while the same message is on its way."
    if sparing:
        yield "One heartbeat at a time: none is sent while any repeat is on its way."
    if faults.crashes:
        yield "A crash is announced by the broker, and loses what was on its way to that station."
    else:
        yield "No station is taken for dead."
    if not network.coordinator_delay.mean:
        yield "The coordinator hears each station at once. --coordinator-delay lifts this."
    if scenario.loses_messages or network.duplicate or scenario.timeline:
        yield "The scenario's own loss, duplication, partitions and events play no part."


def _violation(examination: Examination, broken: Property) -> Violation:
    scenario, schedule = examination.scenario, examination.found[broken]
    audit, story = Audit(scenario, examination.judge), Story(scenario)
    audit.play([*schedule.steps, *schedule.lap])
    gainers = " or ".join(scenario.ids[m] for m in examination.judge.gainers(audit.holdings)[:3])
    first, last = len(schedule.steps) + 1, len(audit.happenings)
    summary = {
        "harmful_move": "the last move lowers the hit probability.",
        "false_verdict": 'the coordinator says "converged" before the fleet has come to rest.',
        "deadlock": f"{'after these steps' if last else 'from the start'}, {gainers} could gain, "
        "but no step ever lets anyone move.",
        "cycle": f"steps {first} to {last} can repeat for ever, though every station wakes and "
        "every message arrives.",
    }[broken]
    if examination.shares_state:
        summary += f" This may not play again, as the code {SHARES_STATE}."
    violation = Violation(
        property=broken,
        network=scenario.name,
        summary=summary,
        steps=schedule.lines(),
        story=list(map(story.tell, audit.happenings)),
    )
    violation._scenario, violation._schedule = scenario, schedule
    return violation
