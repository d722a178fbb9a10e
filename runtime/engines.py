"""The engine, with a trace of its messages. Apart, so that a run without one pays nothing."""

from collections.abc import Callable, Sequence

from ..agents.log import StationLog
from ..agents.trace import Trace, Traced
from ..broker.messages import Message, Placement, Presence, Token
from ..coordinator.observer import Listener
from ..topologies.scenario import Scenario
from .engine import Engine


class TracedEngine(Engine):
    """Plays exactly the run that `Engine` does."""

    def __init__(
        self,
        scenario: Scenario,
        listeners: Sequence[Listener],
        station_log: Callable[[int], StationLog | None],
        trace: Trace,
    ) -> None:
        super().__init__(scenario, listeners, station_log)
        self._trace = trace
        self._links.on_loss = lambda receiver, why: trace.lost(
            self._sending, receiver, self.now, why
        )

    def _publish(self, message: Message) -> None:
        if isinstance(message, Placement | Token):
            self._sending: Traced = message
            self._trace.sent(message, self.now)
        super()._publish(message)

    def _deliver(self, number: int, message: Placement) -> None:
        self._note_arrival(number, message)
        super()._deliver(number, message)

    def _deliver_other(self, number: int, message: Token | Presence) -> None:
        self._note_arrival(number, message)
        super()._deliver_other(number, message)

    def _replay_retained(self, sender: int, receiver: int) -> None:
        if (station := self.stations[sender]) is not None:
            self._sending = station.view.own
        super()._replay_retained(sender, receiver)

    def _note_arrival(self, number: int, message: Traced) -> None:
        if self.stations[number] is None:
            self._trace.lost(message, number, self.now, "offline")
        else:
            self._trace.arrived(message, number, self.now)
