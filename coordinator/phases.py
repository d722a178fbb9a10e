"""A run, cut into phases wherever its conditions change, and what each phase was worth.

Theory of operation: this is a fold over the coordinator's events, so the result, the live page and
the report of an unfinished run all cut a run alike. The hit probability is summed over time.
Requests are known only from running totals, so those between two totals count in the phase that
holds the middle of that span. That is exact in a simulation, which takes totals at every cut.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace

from ..broker.faults import FaultsInForce
from ..broker.messages import Score
from ..topologies.scenario import Scenario
from ..topologies.settings.schema import Partition
from ..topologies.tables.findings import name_some
from .events import WITH_THE_BROKER, BrokerBack, BrokerLost, Due, Event, Injected, Joined, Left
from .measures.paired import Paired
from .result import Phase

_TOGETHER_SECONDS = 0.1
"""On the real clock, changes this close are one, as when all the stations of a shard die."""
_LATE_SECONDS = 10.0
"""A coordinator that first hears a station this long into the run has missed its beginning."""


@dataclass(slots=True)
class _Tally:
    """What is known so far of the phase that begins at `start`."""

    start: float
    causes: list[str]
    faults: dict[str, str]
    seen: bool = True
    integral: float = 0.0
    score: Score = field(default_factory=Score)
    paired: Paired = field(default_factory=Paired)


class Phases:
    """A listener. Tell it of moves by `level` if they are no events, and of totals by `count`."""

    def __init__(self, scenario: Scenario, real_time: bool = False) -> None:
        self._serving, self._real_time = scenario.has_requests, real_time
        self._faults = FaultsInForce(scenario.settings.network).in_words()
        self._own_partitions = scenario.settings.network.partition
        self._t = self._hit = self._summed_to = self._counted_at = 0.0
        self._set_partitions(())
        self._tallies = [_Tally(0.0, ["start"], self._faults_at(0.0))]
        self._watching, self._heard_any = True, False
        self._leaving: list[Left] = []
        self._gone_with_broker: set[str] = set()
        self._counted = Score()
        self._paired = Score(), Score()
        """The last totals for which the twin's are known too."""

    def __call__(self, event: Event) -> None:
        """Take the next event."""
        if isinstance(event, Joined) and not self._heard_any:
            self._heard_any = True
            if self._real_time and event.t > _LATE_SECONDS:
                first = self._tallies[0]
                first.causes, first.faults, first.seen = ["before the coordinator came"], {}, False
                self.level(event.t, event.hit)
                self._cut("the coordinator comes")
        if not self._heard_any and not isinstance(event, Due | Injected | Left):
            return  # until a station is heard, the run's start is only a guess
        self.level(event.t, event.hit)
        if isinstance(event, Due | Injected):
            self._faults = event.faults or self._faults
            if isinstance(event, Injected) and event.faults is not None:
                self._set_partitions(event.partitions or ())
            self._cut(event.description)
        elif isinstance(event, Joined) and event.station in self._gone_with_broker:
            self._gone_with_broker.remove(event.station)
        elif isinstance(event, Joined | Left) and event.unplanned:
            self._cut(words_for(event))
            if isinstance(event, Left):
                self._leaving.append(event)
            else:
                self._leaving.clear()
        elif isinstance(event, BrokerLost | BrokerBack):
            self._watching = isinstance(event, BrokerBack)
            self._cut(words_for(event))
            if not self._watching:
                self._blame_the_broker(event.t)

    def level(self, t: float, hit: float) -> None:
        """Note the hit probability from now on."""
        while self.borders and self.borders[0][0] <= t:
            border, cause = self.borders.pop(0)
            self._t = max(self._t, border)
            self._cut(cause)
        if t > self._t:
            self._t = t
        if hit != self._hit:
            self._sum_up()
            self._hit = hit

    def count(self, t: float, scored: Score, twin: Score | None) -> None:
        """Take the running totals of the scored requests as they stood at `t`."""
        self.level(t, self._hit)
        before = self._counted if scored.requests >= self._counted.requests else Score()
        middle = (min(self._counted_at, t) + t) / 2
        tally = next((each for each in reversed(self._tallies) if each.start <= middle), None)
        tally = tally or self._tallies[0]
        self._counted, self._counted_at = scored, t
        tally.score.requests += scored.requests - before.requests
        tally.score.hits += scored.hits - before.hits
        tally.score.fetches += scored.fetches - before.fetches
        if twin is not None:
            (ours, theirs), self._paired = self._paired, (scored, twin)
            requests = scored.requests - ours.requests
            # Otherwise some of them are an earlier phase's, and the twin's hits can't be split.
            if 0 < requests == tally.score.requests - tally.paired.requests:
                theirs_since = twin.requests - theirs.requests, twin.hits - theirs.hits
                tally.paired.add(requests, scored.hits - ours.hits, *theirs_since)

    def until(self, end: float) -> list[Phase]:
        """Return the phases so far. Only a run that took no time has one of no length."""
        ended, last = copy(self), self._tallies[-1]  # to look must change nothing
        ended._tallies = [*self._tallies[:-1], replace(last, causes=last.causes.copy())]
        ended.borders = self.borders.copy()
        ended.level(end, self._hit)
        ended._sum_up()
        tallies = [each for each in ended._tallies if each.start < end or each.score.requests]
        tallies = tallies or ended._tallies[:1]
        ends = [*(each.start for each in tallies[1:]), end]
        return list(map(self._phase, tallies, ends))

    def _phase(self, tally: _Tally, end: float) -> Phase:
        figures: dict[str, float | None] = {}
        score, paired, length = tally.score, tally.paired, end - tally.start
        if self._serving:
            figures["requests"] = score.requests
        elif tally.seen:
            mean = tally.integral / length if length > 0 else self._hit
            figures["mean_hit_probability"] = min(1.0, mean)
        if score.requests:
            figures["hit_ratio"] = score.hits / score.requests
            figures["backhaul"] = score.fetches / score.requests
        if paired.twin_requests and paired.requests == score.requests:
            figures["twin_hit_ratio"] = paired.twin_hits / paired.twin_requests
            figures["margin"] = paired.margin()
        cause = "; ".join(tally.causes) if len(tally.causes) < 4 else name_some(tally.causes, 2)
        return Phase.model_validate(
            {"start": tally.start, "end": end, "cause": cause, "faults": tally.faults} | figures
        )

    def _blame_the_broker(self, t: float) -> None:
        """Stations that went with the broker, and that come back with it, begin no phase."""
        gone = [each for each in self._leaving if each.t >= t - WITH_THE_BROKER]
        self._leaving, words, last = [], set(map(words_for, gone)), self._tallies[-1]
        self._gone_with_broker.update(each.station for each in gone)
        last.causes = [cause for cause in last.causes if cause not in words]

    def _sum_up(self) -> None:
        self._tallies[-1].integral += self._hit * (self._t - self._summed_to)
        self._summed_to = self._t

    def _cut(self, cause: str) -> None:
        self._sum_up()
        t, last = self._t, self._tallies[-1]
        if t - last.start > _TOGETHER_SECONDS * self._real_time or last.score.requests:
            self._tallies.append(last := _Tally(t, [], {}))
        last.causes.append(cause)
        last.faults, last.seen = self._faults_at(t), self._watching

    def _set_partitions(self, injected: Sequence[Partition]) -> None:
        self._partitions = (*self._own_partitions, *injected)
        # An injection's own cut stands for a partition that begins with it.
        soon = self._t + _TOGETHER_SECONDS * self._real_time * bool(injected)
        self.borders = [each for each in borders_of(self._partitions) if each[0] > soon]
        """When each partition still to come begins or ends, in words. No event marks that."""
        self._begun_by = soon

    def _faults_at(self, t: float) -> dict[str, str]:
        t = max(t, self._begun_by)
        cut_off = [
            ", ".join(each.stations)
            for each in self._partitions
            if each.start <= t and (each.end is None or t < each.end)
        ]
        faults = {name: words for name, words in self._faults.items() if name != "partition"}
        return faults | ({"partition": "; ".join(cut_off)} if cut_off else {})


def borders_of(partitions: Sequence[Partition]) -> list[tuple[float, str]]:
    """Return when partitions begin and end, in order and in words."""
    return sorted(
        (t, f"partition of {', '.join(partition.stations)} {word}")
        for partition in partitions
        for t, word in ((partition.start, "begins"), (partition.end, "ends"))
        if t is not None
    )


def words_for(event: Joined | Left | BrokerLost | BrokerBack) -> str:
    """Return a coming or a going in words."""
    if isinstance(event, Joined | Left):
        return f"{event.station} {'goes offline' if isinstance(event, Left) else 'is back online'}"
    return "the broker is lost" if isinstance(event, BrokerLost) else "the broker is back"
