"""The run's figures in Prometheus's text format."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ....broker.messages import Score
from ...request_observer import RequestObserver
from ..fold import captions, request_captions
from ..fold.reference_lines import ReferenceLines
from .run import LiveRun, Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_Figures = list[tuple[str, float | None, str]]
"""Names, values and help. One whose value is None is left out."""


class Metrics(Collector):
    """The number of series doesn't depend on the size of the fleet."""

    def __init__(self, run: LiveRun, reference_lines: ReferenceLines | None) -> None:
        self._run, self._reference_lines = run, reference_lines
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def render(self) -> bytes:
        """Return the answer to a scrape."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """Yield every figure as it stands."""
        snapshot, observer = self._run.snapshot(), self._run.coordinator.observer
        states: tuple[str, ...]
        if isinstance(observer, RequestObserver):
            (gauges, counters), states = _of_requests(observer), request_captions.STATES
        else:
            (gauges, counters), states = self._of_the_game(snapshot), captions.STATES
        online, totals = self._run.coordinator.online, observer.counters.totals()
        for name, value, text in (
            *gauges,
            ("broker_connected", online, "1 while the coordinator has its broker."),
            ("elapsed_seconds", snapshot.t, "Time on the run's clock."),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"cachefleet_{name}", text, value=float(value))
        stations = GaugeMetricFamily("cachefleet_stations", "Stations by state.", labels=["state"])
        counts = Counter(snapshot.states)
        for state in states:
            stations.add_metric([state], counts[state])
        yield stations
        for name, count, text in (
            ("moves", snapshot.moves, "Changes of placement."),
            *counters,
            ("files_fetched", observer.counters.fetched, "Files that caches took in."),
            ("messages", totals["messages"], "Deliveries between stations."),
            ("repeats", totals["repeats"], "Heartbeats and retransmissions delivered."),
            ("message_bytes", totals["bytes"], "Payload of the deliveries between stations."),
            (
                "dropped_messages",
                totals["dropped"] + observer.counters.dropped,
                "Messages dropped as bad.",
            ),
        ):
            yield CounterMetricFamily(f"cachefleet_{name}", text, value=count)

    def _of_the_game(self, snapshot: Snapshot) -> tuple[_Figures, _Figures]:
        """Return the gauges and the counters of a fleet that is told the popularity."""
        assert self._reference_lines is not None
        observer, kind = self._run.coordinator.observer, snapshot.verdict["kind"]
        level = self._reference_lines.with_all_online(self._run.history.game.catalogue)
        live = self._reference_lines.over_time(self._run.history)[-1]
        return [
            ("hit_probability", snapshot.hit, "Share of requests that a covering station holds."),
            ("popular_hit_probability", level["popular"], "The same for most popular everywhere."),
            ("upper_bound", level["bound"], "A hit probability that no placement exceeds."),
            ("live_popular_hit_probability", live["popular"], "Most popular at the live stations."),
            ("live_upper_bound", live["bound"], "The upper bound for the live stations."),
            ("converged", kind in ("converged", "paused"), "1 while an equilibrium is proved."),
            ("stopped", kind == "stopped", "1 while the rule rests away from an equilibrium."),
            ("oscillating", observer.oscillation() is not None, "1 while the fleet oscillates."),
        ], [
            ("harmful_moves", snapshot.harmful, "Moves that lowered the hit probability."),
            ("stale_moves", observer.staleness.stale_moves, "Moves made on a stale view."),
        ]


def _of_requests(observer: RequestObserver) -> tuple[_Figures, _Figures]:
    """Return the gauges and the counters of a fleet that serves requests."""
    totals = observer.totals
    overall, scored = (totals.overall, totals.scored) if totals else (Score(), Score())
    gauges: _Figures = [("completed", observer.finished, "1 once every request has been played.")]
    if overall.requests:
        gauges += [
            ("hit_ratio", observer.hit, "Share of the recent requests that hit."),
            ("backhaul", observer.backhaul, "Files fetched for each recent request."),
        ]
    if scored.requests:
        gauges += [
            ("scored_hit_ratio", scored.hits / scored.requests, "Hit ratio since the warm-up."),
            ("scored_backhaul", scored.fetches / scored.requests, "Backhaul since the warm-up."),
        ]
    return gauges, [
        ("requests", overall.requests, "Requests that some station covers, with the warm-up."),
        ("hits", overall.hits, "Those of them that hit."),
        ("backhaul_fetches", overall.fetches, "Misses, and files fetched ahead of any request."),
        ("scored_requests", scored.requests, "Covered requests since the warm-up."),
    ]
