"""Which of a run's running totals its record keeps, so that an endless run's stays small."""

import math
from dataclasses import replace

from ...topologies.scenario import Scenario
from ..events import (
    BrokerBack,
    BrokerLost,
    Counted,
    Due,
    Event,
    Injected,
    Joined,
    JustChanged,
    Left,
    Served,
)
from ..net_changes import NetChanges
from ..result import Label

_KEPT_AT_FIRST, _USUAL_SLOTS = 100, 5000
_CHANGES_FOR_EACH_FILE = 2


class Pacing:
    """Leaving out running totals loses only detail.

    They are kept ever more rarely as the last event or injection recedes: about 230 for each
    tenfold of time. A `changed` event takes over the changes of those left out before it. Once
    the changes that were stored outweigh the placements, the next event lists those in full.
    """

    def __init__(self, scenario: Scenario) -> None:
        large = scenario.large_caches
        listed = sum(room for m, room in enumerate(scenario.game.capacities) if m not in large)
        self._sparseness = max(1.0, listed / _USUAL_SLOTS) / _KEPT_AT_FIRST
        self._disturbed_at, self._kept_at = 0.0, -math.inf
        self._index = scenario.index
        self._changes: NetChanges[Label] = NetChanges(len(scenario.ids))
        self._held = [0] * len(scenario.ids)
        self._stored_changes = 0

    def keep(self, event: Event) -> Event | None:
        """Return what to store for an event, if anything."""
        t = event.t
        if isinstance(event, Due | Injected | Left | BrokerLost | BrokerBack):
            self._disturbed_at = t
        if isinstance(event, Joined | Left):
            station = self._index[event.station]
            self._changes.forget(station)
            self._held[station] = len(event.files) if isinstance(event, Joined) else 0
        elif isinstance(event, Served):
            self._changes.pop()
            self._held = list(map(len, event.stations.files))
        elif isinstance(event, JustChanged):
            changes = zip(event.stations.took, event.stations.dropped, strict=True)
            for station, (took, dropped) in enumerate(changes):
                self._changes.add(station, took, dropped)
                self._held[station] += len(took) - len(dropped)
        if not isinstance(event, Counted) or event.played == event.count:
            return event
        if t - self._kept_at < min(self._sparseness, 0.2) * (t - self._disturbed_at):
            return None
        self._kept_at = t
        return self._with_all_changes(event) if isinstance(event, JustChanged) else event

    def _with_all_changes(self, event: JustChanged) -> Event:
        took, dropped = self._changes.pop()
        self._stored_changes += sum(map(len, took + dropped))
        if self._stored_changes > _CHANGES_FOR_EACH_FILE * sum(self._held):
            self._stored_changes = 0
            return event.in_full()
        return replace(event, stations=replace(event.stations, took=took, dropped=dropped))
