"""Which other settings go with `--requests`: what is refused, and what has no effect."""

from collections.abc import Sequence

from ...game.errors import InputError
from ..settings.annealing import BUILT_IN_RULES
from ..settings.demand import REQUEST_RULES
from ..settings.inputs import DEFAULT_FILES
from ..settings.schema import Settings
from ..timeline import TimedEvent
from .log import RequestLog
from .shot_noise import MOST_BIRTHS


def check_demand(
    settings: Settings, log: RequestLog | None, timeline: Sequence[TimedEvent]
) -> None:
    """Refuse the combinations that make no sense."""
    demand, rule = settings.demand, settings.agents.rule
    if demand.requests is None:
        if rule in REQUEST_RULES:
            raise InputError(
                f"--rule {rule} learns from requests, and there are none. Add --requests with a "
                "log file, zipf or shot-noise."
            )
        return
    if rule in BUILT_IN_RULES and rule != "robr":
        raise InputError(
            f"--rule {rule} must be told a fixed popularity, and with --requests no station is. "
            f"Choose robr or one of {', '.join(REQUEST_RULES)}."
        )
    if demand.request_rate == "log" and (log is None or log.times is None):
        raise InputError(
            "--request-rate log needs a log with times. Give a number of requests a second, or "
            "name the column with --request-columns time=NAME."
        )
    if demand.requests != "zipf" and any(event.shifts for event in timeline):
        raise InputError(
            "An event changes the popularity, which only --requests zipf follows. Remove its "
            "`promote` and `zipf`."
        )
    if demand.requests == "shot-noise":
        if settings.catalogue.popularity or settings.catalogue.size_variance:
            raise InputError(
                "--requests shot-noise makes its own files, all of one size. Leave out "
                "--popularity and --size-variance, or draw from them with --requests zipf."
            )
        if demand.shot_life / demand.shot_volume > MOST_BIRTHS:
            raise InputError(
                f"Over {MOST_BIRTHS:,} files would be alive at once. Lower --shot-life, or raise "
                "--shot-volume."
            )


def demand_warnings(settings: Settings, log: RequestLog | None, span: float) -> list[str]:
    """Return a warning for each setting that has no effect. The requests last for `span`."""
    demand, agents, catalogue = settings.demand, settings.agents, settings.catalogue
    warnings = demand.unused()
    if demand.requests is None:
        return warnings
    own_files = catalogue.files not in (None, DEFAULT_FILES) or catalogue.zipf != 1
    if demand.requests != "zipf" and own_files:
        warnings.append("--files and --zipf have no effect, as the requests name their own files")
    if agents.rule in REQUEST_RULES and agents.guard != "none":
        warnings.append(f"--guard has no effect under the rule {agents.rule}")
    if log is not None and (demand.request_count or 0) > len(log):
        warnings.append(f"--request-count is past the end of the log, which has {len(log):,}")
    if late := [event.at for event in settings.events if event.at > span]:
        warnings.append(
            f"unless they are endless, the requests end at {span:,.0f}s, before the event at "
            f"{min(late):,.0f}s; raise --request-count"
        )
    return warnings
