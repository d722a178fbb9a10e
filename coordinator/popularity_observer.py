"""The observer of a fleet that is told the popularity: its hit probability, and the proof.

A slow link to the coordinator delays the verdict and distorts no figure, since only the proof
waits for `receive`. The measures are kept from `witness`.
"""

from collections.abc import Callable, Sequence
from typing import Any

from ..broker.messages import Announcement, Placement, Status
from ..topologies.scenario import Scenario
from ..topologies.tables.findings import name_some
from ..topologies.timeline import TimedEvent
from .events import Converged, Listener, Moved, Oscillating, Settled, Stale, Stopped, Unsettled
from .measures.hit import HitTracker
from .measures.oscillation import OscillationWatch
from .measures.staleness import Staleness
from .observer import MANY_STATIONS, Observer
from .proof import Proof
from .reason import Reason, Why
from .result import Oscillation, Result


class PopularityObserver(Observer):
    """`stopped` says that a user's rule rests away from an equilibrium."""

    def __init__(
        self,
        scenario: Scenario,
        origin: float,
        listeners: Sequence[Listener] = (),
        real_time: bool = False,
    ) -> None:
        super().__init__(scenario, origin, listeners, real_time)
        self.stopped = False
        self.proof = Proof(scenario.game)
        self.hit_tracker = HitTracker(scenario.game, origin)
        self.staleness = Staleness(len(scenario.ids))
        self._neighbours = scenario.game.regions.neighbours
        self._unassessed: dict[int, Placement] = {}
        self._settled_on: dict[int, object] = {}
        self._filled: set[int] = set()
        """The stations that are past their first fill, which some rules make only in a move."""
        self._watch = OscillationWatch()
        self._oscillating_since = 0.0
        self._changed_at = self._verdict_at = origin

    @property
    def finished(self) -> bool:
        """Whether the fleet has converged or stopped, with no timed event still to come."""
        return (self.converged or self.stopped) and self.timeline.next is None

    @property
    def hit(self) -> float:
        """The hit probability."""
        return min(1.0, max(0.0, self.hit_tracker.hit))

    def state(self, station: int) -> str:
        """Return one of `Proof.state`'s states."""
        return self.proof.state(station)

    def receive(self, message: Announcement | Status) -> None:
        """Take a message that has crossed the coordinator's link."""
        assert isinstance(message, Placement | Status)
        self.proof.receive(message)

    def distrust(self) -> None:
        """Withdraw the verdict, because messages may have been missed."""
        self.proof.distrust()

    def let_interrupt(self, keep_going: Callable[[], bool]) -> None:
        """Ask `keep_going` now and then during the geometry's second opinion."""
        self.proof.keep_going = keep_going

    def judge(self, now: float, hold: bool = False, await_all: bool = False) -> bool:
        """Update the verdict, and return `finished`."""
        proof, moves = self.proof, self.counters.moves
        hold = hold or (await_all and proof.live < len(proof.versions))
        converged = not hold and proof.holds()
        if converged != self.converged:
            self.converged, self._verdict_at = converged, now
            if converged:
                self._watch.restart()
                self.counters.converged()
                self._tell(Converged(*self._stamp(now), self.roster.live, moves, proof.gap))
            else:
                self._tell(Unsettled(*self._stamp(now), self.roster.live, moves))
        stopped = not (hold or converged) and proof.stopped()
        if stopped and not self.stopped:
            self._tell(Stopped(*self._stamp(now), self._stations_in("stopped")))
        self.stopped = stopped
        return (converged or stopped) and self.finished

    def oscillation(self) -> Oscillation | None:
        """Return the oscillation that is under way, if any."""
        if not self._watch.oscillating:
            return None
        backs_off = self.scenario.settings.agents.guard == "backoff"
        return Oscillation(
            detected_at=self._oscillating_since - self.origin,
            stations=[self.scenario.ids[station] for station in self._watch.stations()],
            files=self._labels(self._watch.files()),
            suggestion="try --guard lock" + ("" if backs_off else " or --guard backoff"),
        )

    def view_of(self, station: int, now: float) -> tuple[int, float] | None:
        """Return how many neighbours a live station's last report misjudged, and its age."""
        seen = self.proof.seen_by(station)
        if seen is None or not self.roster.boots[station]:
            return None
        misjudged, age = self.staleness.measure(self._neighbours[station], seen, now)
        return len(misjudged), age

    def activity(self) -> str:
        """Say what the run is doing, for someone who is waiting for it."""
        return self.proof.second_opinion() or f"{self.counters.moves:,} moves so far"

    def measured(self) -> dict[str, Any]:
        """Add what moves were worth, and how fresh their views were."""
        staleness = self.staleness
        return super().measured() | {
            "harmful_moves": self.counters.harmful,
            "stale_moves": staleness.stale_moves,
            "mean_age": staleness.total_age / max(1, staleness.moves),
            "max_age": staleness.greatest_age,
        }

    def result(self, now: float, cut_short: Reason | None = None) -> Result:
        """Return the run so far."""
        game, origin, done = self.hit_tracker.game, self.origin, self.finished and self.converged
        held = self.proof.files if done else self.hit_tracker.held
        # The running sum is right but for rounding, and an interrupted user is waiting.
        hurried = cut_short is not None and len(game) > MANY_STATIONS
        hit = self.hit if hurried else game.hit_probability(held)
        popular, live = game.popular_hit_probability(), game.without(self.roster.absent())
        coverage, last_move = self.scenario.network.coverage, self.counters.last_move
        return self._result(
            now,
            held,
            None if done else cut_short or self._missing() or self._reason(),
            "converged",
            hit_probability=hit,
            popular_hit_probability=popular,
            live_popular_hit_probability=(
                popular if live is game else live.popular_hit_probability()
            ),
            equilibrium_gap=self.proof.gap if done else None if cut_short else self._gap(),
            overall_hit_probability=None if coverage is None else coverage * hit,
            converged_at=max(0.0, (last_move or origin) - origin) if done else None,
            detection_lag=max(0.0, self._verdict_at - self._changed_at) if done else None,
            time_to_99=(self.hit_tracker.reached(0.99 * hit) or origin) - origin if done else None,
            mean_hit_probability=self.hit_tracker.mean(origin, now),
            last_mean_hit_probability=self.hit_tracker.last_mean(origin, now),
        )

    def with_bounds(self, result: Result) -> Result:
        """Return the result with its upper bounds, if those are cheap."""
        from ..game.reference.bound import cheap_upper_bound

        game = self.hit_tracker.game
        whole = live = cheap_upper_bound(game)
        absent = [self.scenario.index[name] for name in (*result.offline, *result.missing)]
        if absent and whole is not None:
            live = min(whole, cheap_upper_bound(game.without(absent)) or whole)
        return result.model_copy(update={"upper_bound": whole, "live_upper_bound": live})

    def _expect(self, station: int, boot: int = 0) -> None:
        super()._expect(station, boot)
        self.proof.expect(station, boot)

    def _start(self, placement: Placement, restarted: bool, now: float) -> None:
        if placement.files or restarted:
            self._filled.add(placement.sender)
        self.staleness.changed(placement)
        self.hit_tracker.place(placement.sender, placement.files, now)
        self._disturb(now)

    def _empty(self, station: int, boot: int, was_held: bool, now: float) -> None:
        self.proof.bury(station, boot)
        self.staleness.died(station, boot, now)
        if was_held:
            self.hit_tracker.place(station, (), now)
            self._disturb(now)

    def _enter(self, event: TimedEvent, now: float, since: float | None) -> None:
        if event.catalogue is not self.hit_tracker.game.catalogue:
            self.hit_tracker.shift(self.hit_tracker.game.with_catalogue(event.catalogue), now)
        self.proof.enter_era(event.era, self.hit_tracker.game)
        # An injected failure begins no new era, so the proof must wait to see it.
        for station in () if event.number else event.fail:
            if self.roster.boots[station]:
                self.proof.expect(station)
        super()._enter(event, now, since)
        self._disturb(now)

    def _conditions_changed(self, now: float) -> None:
        self._watch.restart()
        self.hit_tracker.begin_stretch(now)

    def _take_announcement(self, message: Announcement, now: float) -> None:
        assert isinstance(message, Placement)
        station, roster = message.sender, self.roster
        known = roster.latest[station]
        if not isinstance(known, Placement) or message.boot != roster.boots[station]:
            self._join(message, now)
        elif message.version > known.version:
            roster.latest[station] = message
            self._follow(known, message, now)

    def _follow(self, known: Placement, placement: Placement, now: float) -> None:
        station, counters = placement.sender, self.counters
        self.staleness.changed(placement)
        moves = placement.moves - known.moves
        if placement.files == known.files:
            self._count_unobserved(placement, moves)
            return
        gain = self.hit_tracker.place(station, placement.files, now)
        if station in self._filled:
            counters.fetched += len(set(placement.files).difference(known.files))
        self._filled.add(station)
        # After a gap, the change is several moves at once, and says nothing of any one of them.
        harmful = moves == 1 and self.hit_tracker.is_loss(station, gain)
        if moves == 1:
            counters.moves += 1
            counters.harmful += harmful
            counters.last_move = max(placement.moved_at, counters.last_move or 0.0)
            self._unassessed[station] = placement
        else:
            self._count_unobserved(placement, moves)
        self._changed_at = now
        self.limit.gained |= self.hit_tracker.is_loss(station, -gain)  # beyond rounding error
        if self.listeners:
            name, files = self.scenario.ids[station], self._labels(placement.files)
            self._tell(Moved(now - self.origin, self.hit, name, files, gain, harmful))
        else:
            self.phases.level(now - self.origin, self.hit)
        if not harmful:
            self._watch.progress(self.hit_tracker.hit)
        elif not placement.annealing and self._watch.harm(station, known.files, placement.files):
            self._oscillating_since = now
            if found := self.oscillation():
                self._tell(
                    Oscillating(*self._stamp(now), found.stations, found.files, found.suggestion)
                )

    def _take_status(self, status: Status, now: float) -> None:
        station = status.sender
        move = self._unassessed.pop(station, None)
        if move is not None and move.version == status.version:
            stale, age = self.staleness.assess(self._neighbours[station], status.seen, move.sent)
            if stale and self.listeners:
                name, *names = (self.scenario.ids[each] for each in (station, *stale))
                self._tell(Stale(now - self.origin, self.hit, name, len(names), age, names))
        if self.listeners and status.settled:
            self._note_settled(status, now)

    def _note_settled(self, status: Status, now: float) -> None:
        """Tell listeners, once, that a station has no better move on the latest placements."""
        station, latest = status.sender, self.roster.latest[status.sender]
        claim = (status.version, status.era, status.seen)
        if (
            self._settled_on.get(station) != claim
            and self.roster.boots[station]
            and latest is not None
            and (status.version, status.era) == (latest.version, self.timeline.era)
            and self.staleness.is_current(self._neighbours[station], status.seen)
        ):
            self._settled_on[station] = claim
            self._tell(Settled(now - self.origin, self.hit, self.scenario.ids[station]))

    def _disturb(self, now: float) -> None:
        self._changed_at = now
        if self.counters.moves:
            self._conditions_changed(now)

    def _gap(self) -> float:
        game, held = self.hit_tracker.game, self.hit_tracker.held
        live = (station for station, boot in enumerate(self.roster.boots) if boot)
        return max((game.examine(station, held)[1] for station in live), default=0.0)

    def _stations_in(self, state: str) -> list[str]:
        return [name for m, name in enumerate(self.scenario.ids) if self.proof.state(m) == state]

    def _reason(self) -> Reason:
        if not self.roster.live:
            return Reason(Why.MISSING, "all have gone offline")
        if self.stopped:
            names = name_some(self._stations_in("stopped"))
            return Reason(
                Why.STOPPED, f"the rule makes no more moves, though {names} could still gain"
            )
        if oscillation := self.oscillation():
            return Reason(Why.MOVING, f"the fleet is oscillating; {oscillation.suggestion}")
        if disputed := self._stations_in("disputed"):
            return Reason(
                Why.DISPUTED,
                f"{name_some(disputed)} claim to be settled, but the geometry shows a better move",
            )
        if moving := self._stations_in("moving"):
            network = self.scenario.settings.network
            cut_off = network.loss == 1 or any(cut.end is None for cut in network.partition)
            why = "; an endless partition or total loss can keep news from them" if cut_off else ""
            return Reason(
                Why.MOVING, f"{name_some(moving)} not yet settled on the latest placements{why}"
            )
        return Reason(Why.MOVING, "the run ended before the verdict")
