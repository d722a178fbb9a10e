"""The engine with requests, with a trace, or with both. A run pays only for what it has."""

from collections.abc import Callable, Sequence

from ..agents.serving_station import ServingStation
from ..agents.trace import Trace
from ..agents.users.radio import Radio
from ..broker.injection import Injection
from ..broker.messages import Addressed, Announcement, Message, News, Presence, Totals
from ..coordinator.events import Listener
from ..coordinator.reason import Reason
from ..coordinator.request_observer import RequestObserver
from ..coordinator.result import Result
from ..topologies.scenario import Scenario
from ..topologies.timeline import TimedEvent
from .engine import Engine, StationLogs

_MOST_BETWEEN_TOTALS = 250

TwinTotals = Callable[[Totals], Totals | None]
"""Gives the twin's totals at the same request as the fleet's."""


class ServingEngine(Engine):
    """Also drives the radio, which plays the requests.

    It takes their totals at every change of conditions, so each counts in its own phase.
    """

    _observer_kind = RequestObserver
    twin: TwinTotals | None = None

    def __init__(
        self,
        scenario: Scenario,
        listeners: Sequence[Listener] = (),
        station_log: StationLogs | None = None,
        endless: bool = False,
    ) -> None:
        super().__init__(scenario, listeners, station_log)
        self.radio = Radio(scenario.new_stream(endless), len(scenario.ids))
        self._between_totals = max(1, min(_MOST_BETWEEN_TOTALS, scenario.demand.count // 100))

    def start(self, keep_going: Callable[[], bool] = lambda: True) -> bool:
        """Let every station announce itself, and then the requests begin."""
        self._count_at_borders()
        if started := super().start(keep_going):
            self._schedule(self.radio.due, self._request, 0, self.radio)
        return started

    def inject(self, injection: Injection) -> None:
        """Change the faults or the fleet now, as `cachefleet inject` does."""
        self._count_requests()
        super().inject(injection)
        self._count_at_borders()

    def result(self, cut_short: Reason | None = None) -> Result:
        """Return the run so far, with the latest score."""
        self._count_requests()
        return super().result(cut_short)

    def _spread(self, message: Announcement) -> None:
        self.radio.place(message)
        station = self.stations[message.sender]
        if station is None or station.listens:
            super()._spread(message)

    def _happen(self, _: int, __: None) -> None:
        self._count_requests()
        super()._happen(_, __)

    def _apply(self, event: TimedEvent) -> None:
        self.radio.stream.shift(event.catalogue)
        for number in event.fail:
            self.radio.lose(number)
        super()._apply(event)

    def _request(self, _: int, radio: Radio) -> None:
        now, stream = self.now, radio.stream
        for number, request in radio.play():
            station = self.stations[number]
            assert isinstance(station, ServingStation)
            station.hear(request, now)
            if not self._will_wake[number]:
                self._set_alarm(number)
            if station.outbox:
                self._send(station)
        ended = radio.played == stream.count
        if not ended:
            self._schedule(stream.time_of(radio.played), self._request, 0, radio)
        if ended or radio.played % self._between_totals == 0:
            self._count_requests()

    def _count_requests(self) -> None:
        totals = self.radio.totals(self.now)
        self.observer.count(totals, self.now, self.twin(totals) if self.twin else None)
        self._judged = self.observer.judge(self.now)

    def _count_at_borders(self) -> None:
        for time, _ in self.observer.phases.borders:
            self._schedule(time, lambda *_: self._count_requests(), 0)


class TracedEngine(Engine):
    """Plays exactly the run that it would without a trace."""

    def __init__(
        self,
        scenario: Scenario,
        listeners: Sequence[Listener],
        station_log: StationLogs | None,
        trace: Trace,
    ) -> None:
        super().__init__(scenario, listeners, station_log)
        self._trace = trace
        self._links.on_loss = lambda receiver, why: trace.lost(
            self._sending, receiver, self.now, why
        )

    def _publish(self, message: Message) -> None:
        if isinstance(message, Announcement | Addressed):
            self._sending: News = message
            self._trace.sent(message, self.now)
        super()._publish(message)

    def _deliver(self, number: int, message: Announcement) -> None:
        self._note_arrival(number, message)
        super()._deliver(number, message)

    def _deliver_other(self, number: int, message: Addressed | Presence) -> None:
        self._note_arrival(number, message)
        super()._deliver_other(number, message)

    def _replay_retained(self, sender: int, receiver: int) -> None:
        if (station := self.stations[sender]) is not None:
            self._sending = station.view.own
        super()._replay_retained(sender, receiver)

    def _note_arrival(self, number: int, message: News) -> None:
        if self.stations[number] is None:
            self._trace.lost(message, number, self.now, "offline")
        else:
            self._trace.arrived(message, number, self.now)


class _TracedServingEngine(TracedEngine, ServingEngine):
    pass


def new_engine(
    scenario: Scenario,
    listeners: Sequence[Listener] = (),
    station_log: StationLogs | None = None,
    trace: Trace | None = None,
) -> Engine:
    """Return the engine that a run needs."""
    plain, traced = (
        (ServingEngine, _TracedServingEngine) if scenario.has_requests else (Engine, TracedEngine)
    )
    if trace is None:
        return plain(scenario, listeners, station_log)
    return traced(scenario, listeners, station_log, trace)
