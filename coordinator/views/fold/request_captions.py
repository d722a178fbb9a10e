"""A fleet that serves requests, in words. Its demand keeps changing, so none says `converged`."""

from collections.abc import Sequence

from ....topologies.scenario import Scenario
from ....topologies.tables.findings import counted, name_some
from ...reason import Why
from ...result import Result, ended_for
from .captions import Caption, as_sentence
from .history import Json


def so_far(scenario: Scenario, states: Sequence[str], traffic: Json) -> Caption:
    """Describe a run that is under way. `traffic` is as `RequestHistory` gives it."""
    played, count = traffic["played"], traffic["count"]
    if traffic["final"]:
        return Caption(kind="completed", title="Completed", detail=_score(traffic))
    if played is None:
        kind, title, detail = "waiting", "No requests yet", "Waiting for the first requests."
    else:
        of = f" of {count:,}" if count else ""
        kind, title, detail = "serving", "Serving", f"{played:,}{of} requests played."
        detail += f" {_score(traffic)}"
    missing = [name for name, state in zip(scenario.ids, states, strict=True) if state == "missing"]
    if missing:
        wait = f"Waiting to hear from {counted(len(missing), 'station')}: {name_some(missing, 4)}."
        return Caption(kind="waiting", title="Stations missing", detail=f"{wait} {detail}")
    if "serving" not in states:
        kind, title = "waiting", "All offline"
    return Caption(kind=kind, title=title, detail=detail)


def final(result: Result | None, traffic: Json) -> Caption:
    """Describe a run that has ended, or a record that stops with no result."""
    if result is not None and result.status == "completed" and traffic["count"]:
        offline = f" Offline: {name_some(result.offline, 4)}." if result.offline else ""
        return Caption(kind="completed", title="Completed", detail=_score(traffic) + offline)
    if result is not None and (result.status == "completed" or ended_for(result, Why.INTERRUPTED)):
        played = counted(traffic["played"] or 0, "request")
        detail = f"Stopped by hand, with {played} played. {_score(traffic)}"
        return Caption(kind="ended", title="Ended", detail=detail)
    why = "the record has no final result: the run was killed, or is still going"
    why = why if result is None else result.reason or "interrupted"
    detail = f"{as_sentence(why)} {_score(traffic)}"
    return Caption(kind="unfinished", title="Stopped", detail=detail)


def _score(traffic: Json) -> str:
    scored = traffic["scored"]
    if not scored["requests"]:
        return "No request is scored until the warm-up ends."
    return (
        f"Hit ratio {scored['hit']:.4f} and backhaul {scored['backhaul']:.4f} "
        f"over {counted(scored['requests'], 'scored request')}."
    )
