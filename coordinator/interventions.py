"""What befell a run beyond its scenario, as the settings of a scenario that plays it again.

Injections and unplanned deaths become timed events, and injected partitions the scenario's own.
"""

import math
from collections.abc import Sequence
from typing import Any

from ..topologies.scenario import Scenario
from ..topologies.settings.schema import EventSettings, FleetChange, Partition
from ..topologies.timeline import TimedEvent
from .events import WITH_THE_BROKER

Table = dict[str, Any]
_ONE_INJECTION = 0.05
"""The seconds within which the faults and the event of one injection are noted."""


class Interventions:
    """The observer tells it of each, with times on the run's clock."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._injected: list[Table] = []
        self._unplanned: list[Table] = []
        self._past_partitions: list[Partition] = []
        self._partitions: Sequence[Partition] = ()
        self.endless_after: int | None = None
        """How many requests an endless stream has played."""

    def set_faults(self, t: float, changed: Table, partitions: Sequence[Partition]) -> None:
        """Note the faults that an injection has changed, and all the partitions that it leaves."""
        if changed:
            self._inject(_table(EventSettings(at=max(t, 0.0), **changed)))
        self._past_partitions += [
            each.model_copy(update={"end": min(t, each.end or t)})
            for each in self._partitions
            if each not in partitions and each.start < t
        ]
        self._partitions = partitions

    def change_fleet(self, event: TimedEvent, change: FleetChange) -> None:
        """Note an injected event, as far as it had any effect."""
        ids = self._scenario.ids
        self._inject(
            {
                "at": max(event.at, 0.0),
                "fail": [ids[station] for station in event.fail],
                "recover": [ids[station] for station in event.recover],
                "promote": list(change.promote) if event.promoted else [],
                "restart": event.restart,
                "unplanned": True,
            }
        )

    def note_unplanned(self, t: float, station: str, dies: bool) -> None:
        """Note a death or a return that no event caused."""
        change = "fail" if dies else "recover"
        self._unplanned.append({"at": max(t, 0.0), change: [station], "unplanned": True})

    def note_broker_lost(self, t: float) -> None:
        """Forget the deaths that the broker has announced as it shut down."""
        past = self._unplanned
        while past and "fail" in past[-1] and past[-1]["at"] >= t - WITH_THE_BROKER:
            past.pop()

    def settings(self, end: float) -> Table:
        """Return what to lay over the scenario's tables for a run that ended at `end`, if anything.

        The stations that leave from then on are the fleet's shutdown, and no failure.
        """
        added = self._injected + [each for each in self._unplanned if each["at"] < end]
        partitions = [*self._past_partitions, *self._partitions]
        if not (added or partitions):
            return {}
        scenario, settings = self._scenario, self._scenario.settings
        events = _possible(sorted([*map(_table, settings.events), *added], key=lambda e: e["at"]))
        # Its default would follow the new events' delays, and so repair losses more slowly.
        tables: Table = {"events": events, "agents": {"heartbeat": scenario.heartbeat}}
        if partitions:
            every = (*settings.network.partition, *partitions)
            tables["network"] = {"partition": list(map(_table, every))}
        if (limit := settings.run.time_limit) is not None:
            last = max((each["at"] for each in added), default=0.0)
            tables["run"] = {"time_limit": max(limit, end) if last < limit else last + limit}
        if self.endless_after is not None:
            # The stream may have begun late, and must still last until the last event.
            count = max(self.endless_after, math.ceil(end / scenario.demand.time_of(1)))
            warm_up = settings.demand.warm_up  # a share of an endless stream is none of it
            tables["demand"] = {
                "request_count": count,
                "warm_up": warm_up if isinstance(warm_up, str) else 0,
            }
        return tables

    def _inject(self, event: Table) -> None:
        """Keep the two halves of an injection as one event, so that they begin one phase."""
        last = self._injected[-1] if self._injected else {}
        if last.keys() & event.keys() == {"at"} and abs(last["at"] - event["at"]) < _ONE_INJECTION:
            last |= event
        else:
            self._injected.append(event)


def _table(section: EventSettings | Partition) -> Table:
    return section.model_dump(mode="json", exclude_defaults=True)


def _possible(events: list[Table]) -> list[Table]:
    """Leave out what a scenario refuses: a dead station's failure, and a live one's recovery."""
    kept, down = [], set[str]()
    for event in events:
        fail = [name for name in event.get("fail", ()) if name not in down]
        down.update(fail)
        recover = [name for name in event.get("recover", ()) if name in down]
        down.difference_update(recover)
        event = event | {"fail": fail, "recover": recover}
        said = {key: value for key, value in event.items() if value != []}
        if not said.get("restart"):
            said.pop("restart", None)
        if not fail:
            said.pop("unplanned", None)
        if len(said) > 1:
            kept.append({"at": event["at"]} | said)
    return kept
