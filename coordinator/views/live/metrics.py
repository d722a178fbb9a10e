"""The run's figures in Prometheus's text format."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ....broker.messages import Score
from ...request_observer import RequestObserver
from ...result import MEASURES, SCORES
from ..fold.history import Frame
from ..fold.popularity_history import PopularityHistory
from .run import LiveRun

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_Figures = list[tuple[str, float | None, str]]
"""Names, values and help. One whose value is None is left out."""


class Metrics(Collector):
    """The number of series doesn't depend on the size of the fleet."""

    def __init__(self, run: LiveRun) -> None:
        self._run = run
        self._own_figures = _of_requests if run.scenario.has_requests else _of_popularity
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def render(self) -> bytes:
        """Return the answer to a scrape."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """Yield every figure as it stands."""
        run, frame = self._run, self._run.frame()
        values = vars(run.result) if run.result else run.coordinator.observer.measured()
        gauges, counters = self._own_figures(run, frame)
        gauges += [
            ("broker_connected", run.coordinator.online, "1 while the coordinator has its broker."),
            ("elapsed_seconds", frame.t, "Time on the run's clock."),
        ]
        for each in SCORES:
            text = f"{each.label.capitalize()} since the warm-up."
            gauges.append((f"scored_{each.name}", values.get(each.name), text))
        for each in MEASURES.values():
            if each.counter:
                counters.append((each.counter[0], values.get(each.name), each.counter[1]))

        for family, figures in ((GaugeMetricFamily, gauges), (CounterMetricFamily, counters)):
            for name, value, text in figures:
                if value is not None:
                    yield family(f"cachefleet_{name}", text, value=float(value))
        stations = GaugeMetricFamily("cachefleet_stations", "Stations by state.", labels=["state"])
        counts = Counter(frame.states)
        for state in frame.STATES:
            stations.add_metric([state], counts[state])
        yield stations


def _of_popularity(run: LiveRun, frame: Frame) -> tuple[_Figures, _Figures]:
    """Return the gauges and counters, beyond the table of measures, with a known popularity."""
    history, kind = run.history, frame.verdict["kind"]
    assert isinstance(history, PopularityHistory)
    level = history.reference_lines.with_all_online(history.game.catalogue)
    live = history.reference_lines.over_time(history.periods())[-1]
    oscillation = run.coordinator.observer.oscillation()
    return [
        ("hit_probability", frame.hit, "Share of requests that a covering station holds."),
        ("popular_hit_probability", level["popular"], "The same for most popular everywhere."),
        ("upper_bound", level["bound"], "A hit probability that no placement exceeds."),
        ("live_popular_hit_probability", live["popular"], "Most popular at the live stations."),
        ("live_upper_bound", live["bound"], "The upper bound for the live stations."),
        ("converged", kind in ("converged", "paused"), "1 while an equilibrium is proved."),
        ("stopped", kind == "stopped", "1 while the rule rests away from an equilibrium."),
        ("oscillating", oscillation is not None, "1 while the fleet oscillates."),
    ], []


def _of_requests(run: LiveRun, frame: Frame) -> tuple[_Figures, _Figures]:
    """Return the gauges and counters, beyond the table of measures, with requests."""
    observer = run.coordinator.observer
    assert isinstance(observer, RequestObserver)
    totals = observer.totals
    overall, scored = (totals.overall, totals.scored) if totals else (Score(), Score())
    gauges: _Figures = [("completed", observer.finished, "1 once every request has been played.")]
    if overall.requests:
        gauges += [
            ("hit_ratio", observer.hit, "Share of the recent requests that hit."),
            ("backhaul", observer.backhaul, "Files fetched for each recent request."),
        ]
    return gauges, [
        ("requests", overall.requests, "Requests that some station covers, with the warm-up."),
        ("hits", overall.hits, "Those of them that hit."),
        ("backhaul_fetches", overall.fetches, "Misses, and files fetched ahead of any request."),
        ("scored_requests", scored.requests, "Covered requests since the warm-up."),
    ]
