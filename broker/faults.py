"""Link faults: the one model that the MQTT fleet and the virtual-time engine both apply."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from random import Random
from typing import Any, NamedTuple

from ..topologies.scenario import Scenario
from ..topologies.settings.durations import Delay
from ..topologies.settings.schema import FaultChange, LinkSettings, Partition
from .messages import Control

_TIMER_GAP = 1e-5
"""An event loop may run timers of equal time in any order."""


def sampler(delay: Delay, random: Random) -> Callable[[], float]:
    """Return a function that draws one delay."""
    mean, spread, uniform, log = delay.mean, delay.spread, random.random, math.log
    if delay.kind == "constant" or mean == 0:
        return lambda: mean
    if delay.kind == "measured":
        return partial(random.choice, delay.values)
    if delay.kind == "uniform":
        return partial(random.uniform, mean - spread, mean + spread)
    if delay.kind == "exp":
        return lambda: -mean * log(1.0 - uniform())
    if delay.kind == "lognormal":
        return partial(random.lognormvariate, log(mean) - spread**2 / 2, spread)
    shortest = mean * (spread - 1) / spread
    return lambda: shortest * random.paretovariate(spread)


class _Link(NamedTuple):
    draw: Callable[[], float]
    loss: float
    duplicate: float
    fifo: bool
    distance_delay: float = 0.0


def _has_effect(faults: dict[str, Any]) -> bool:
    """Say whether these faults lose, copy or delay anything. To keep order alone does nothing."""
    delay = faults.get("delay")
    return bool(faults.get("loss") or faults.get("duplicate") or (delay and delay.mean))


class FaultsInForce:
    """The scenario's faults as its events have changed them, with injected ones laid over."""

    def __init__(self, settings: LinkSettings) -> None:
        self._scheduled = {name: getattr(settings, name) for name in FaultChange.model_fields}
        self._injected: dict[str, Any] = {}

    def change(self, faults: FaultChange) -> None:
        """Apply a timed event. It outranks earlier injections of the same fault."""
        self._scheduled |= faults.changes()
        self._injected = {k: v for k, v in self._injected.items() if k not in faults.changes()}

    def inject(self, faults: FaultChange) -> None:
        """Lay injected faults over the scenario's, in place of those injected before."""
        self._injected = faults.changes()

    def values(self) -> dict[str, Any]:
        """Return `delay`, `loss`, `duplicate` and `fifo`."""
        return self._scheduled | self._injected

    def in_words(self) -> dict[str, str]:
        """Return the delay, and any loss or duplication, as events and pages give them."""
        faults = self.values()
        rare = {name: f"{faults[name]:g}" for name in ("loss", "duplicate") if faults[name]}
        return {"delay": str(faults["delay"])} | rare


class Links:
    """Decides when, and how often, each message reaches each receiver.

    `origin` is the start of the run, from which the scenario's partitions are timed. `instant`
    says that every message arrives once and at once. On a link that keeps order, a message comes
    at least `gap` after the one before.

    A repeat that overtook its original would shorten the delay under study. The default heartbeat
    is long enough to make that rare, but a delay that comes later can outgrow the heartbeat. Then
    each repeat stays behind its original.
    """

    def __init__(
        self,
        scenario: Scenario,
        random: Random,
        origin: float = 0.0,
        gap: float = _TIMER_GAP,
        network: LinkSettings | None = None,
    ) -> None:
        """`network`, if given, takes the place of the scenario's own faults."""
        self._gap = gap
        self._scenario = scenario
        self._random = random
        self._network = network = network or scenario.settings.network
        self._faults = FaultsInForce(network)
        self._injected_cuts: list[tuple[set[int], float, float]] = []
        self._cuts = self._scheduled_cuts = self._resolve(network.partition, origin)
        self._uneven = bool(network.links or network.delay_per_km)
        self.on_loss: Callable[[int, str], None] | None = None
        """Told the receiver of each copy that is lost, and why."""
        self._latest: dict[tuple[int, int], float] = {}
        self._rebuild()

    def change(self, faults: FaultChange) -> None:
        """Apply a timed event."""
        self._faults.change(faults)
        self._rebuild()

    def inject(self, control: Control) -> None:
        """Lay injected faults over the scenario's, in place of those injected before."""
        self._faults.inject(control.faults)
        self._injected_cuts = self._resolve(control.partition, control.partitioned_at)
        self._cuts = self._scheduled_cuts + self._injected_cuts
        self._rebuild()

    def move_origin(self, origin: float) -> None:
        """Time the scenario's partitions from an earlier start of the run."""
        self._scheduled_cuts = self._resolve(self._network.partition, origin)
        self._cuts = self._scheduled_cuts + self._injected_cuts

    def arrivals(
        self, sender: int, receivers: Iterable[int], now: float, repeat: bool = False
    ) -> list[tuple[float, int]]:
        """Return (time, receiver) for each copy of a message that arrives."""
        if self._delay_only:
            draw = self._usual.draw
            return [(now + draw(), receiver) for receiver in receivers]
        arrivals, chance = [], self._random.random
        for receiver in receivers:
            link = self._link(sender, receiver)
            cut = self._is_cut(sender, receiver, now)
            if cut or (link.loss and chance() < link.loss):
                if self.on_loss is not None:
                    self.on_loss(receiver, "partition" if cut else "loss")
                continue
            for _ in range(2 if link.duplicate and chance() < link.duplicate else 1):
                arrivals.append((self._arrival(link, sender, receiver, now, repeat), receiver))
        return arrivals

    def notice_arrival(self, sender: int, receiver: int, now: float) -> float:
        """Return when a presence notice arrives. It comes from the broker, so it is never lost."""
        return self._arrival(self._link(sender, receiver), sender, receiver, now, False)

    def _arrival(self, link: _Link, sender: int, receiver: int, now: float, repeat: bool) -> float:
        time = now + link.distance_delay + link.draw()
        if link.fifo:
            after = self._latest.get((sender, receiver), -1.0) + self._gap
            time = self._latest[sender, receiver] = max(time, after)
        elif self._outgrown:
            original = self._originals.get((sender, receiver), -1.0)
            if repeat:
                return max(time, original + self._gap)
            self._originals[sender, receiver] = max(time, original)
        return time

    def _is_cut(self, sender: int, receiver: int, now: float) -> bool:
        return any(
            start <= now < end and (sender in side) != (receiver in side)
            for side, start, end in self._cuts
        )

    def _link(self, sender: int, receiver: int) -> _Link:
        if not self._uneven:
            return self._usual
        link = self._special.get((sender, receiver))
        if link is None:
            ends = self._scenario.ids[sender], self._scenario.ids[receiver]
            faults = self._faults.values()
            for override in self._network.links:
                if override.station is not None:
                    applies = override.station in ends
                else:
                    applies = override.sender in (None, ends[0]) and override.receiver in (
                        None,
                        ends[1],
                    )
                if applies:
                    faults |= override.changes()
            extra = self._network.delay_per_km * self._scenario.distance_km(sender, receiver)
            link = self._special[sender, receiver] = self._build(faults, extra)
        return link

    def _build(self, faults: dict[str, Any], distance_delay: float = 0.0) -> _Link:
        draw = sampler(faults["delay"], self._random)
        return _Link(draw, faults["loss"], faults["duplicate"], faults["fifo"], distance_delay)

    def _rebuild(self) -> None:
        faults = self._faults.values()
        self.mean_delay: float = faults["delay"].mean
        self._usual = usual = self._build(faults)
        self._special: dict[tuple[int, int], _Link] = {}
        self._originals: dict[tuple[int, int], float] = {}
        """For each link, when all the messages so far that were no repeats will have arrived."""
        network, varies = self._network, faults["delay"].kind != "constant"
        provided_for = max(3 * network.delay.mean, self._scenario.heartbeat)
        self._outgrown = varies and 3 * self.mean_delay > provided_for
        unusual = self._uneven or self._cuts or self._outgrown
        self._delay_only = not (unusual or usual.loss or usual.duplicate or usual.fifo)
        each = (faults, *(link.changes() for link in network.links))
        self.instant: bool = not (self._cuts or network.delay_per_km or any(map(_has_effect, each)))

    def _resolve(
        self, partitions: Sequence[Partition], origin: float
    ) -> list[tuple[set[int], float, float]]:
        return [
            (
                {self._scenario.index[n] for n in partition.stations if n in self._scenario.index},
                origin + partition.start,
                math.inf if partition.end is None else origin + partition.end,
            )
            for partition in partitions
        ]
