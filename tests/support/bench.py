"""Stations and an observer on a bench: the test decides what is delivered, and when."""

from random import Random

from cachefleet import load_scenario
from cachefleet.agents.building import build_station
from cachefleet.broker.messages import Placement, Presence, Token
from cachefleet.coordinator.popularity_observer import PopularityObserver

POPULAR, NEXT = (0, 1, 2), (3, 4, 5)


class Bench:
    """Stations on one spot. The observer hears all at once; the rest waits in `flying`."""

    def __init__(self, count=2, **settings):
        self.scenario = load_scenario("town", layout="grid", count=count, spacing=1e-3, **settings)
        self.observer = PopularityObserver(self.scenario, 0.0)
        self.now, self.flying, self.stations = 0.0, [], {}
        for number in range(count):
            self.start(number, boot=100)

    def start(self, number, boot):
        self.stations[number] = build_station(self.scenario, number, Random(number))
        self.stations[number].connect(boot, self.now)
        self.collect(number)

    def kill(self, number):
        will = Presence(
            boot=self.stations.pop(number).view.own.boot, online=False, started=0.0, sender=number
        )
        self.observer.witness(will, self.now)
        self.flying += [(other, will) for other in self.stations]

    def wake(self, *numbers):
        for number in numbers:
            self.now += 1
            self.stations[number].wake(self.now)
            self.collect(number)

    def repeat(self, *numbers):
        for number in numbers:
            self.stations[number].repeat(self.now)
            self.collect(number)

    def take(self):
        """Remove what is in flight, and return it."""
        taken, self.flying = self.flying, []
        return taken

    def deliver(self, flights=None):
        self.now += 1
        for number, message in self.take() if flights is None else flights:
            if station := self.stations.get(number):
                inbox = {Placement: station.receive, Token: station.receive_token}
                inbox.get(type(message), station.receive_presence)(message, self.now)
                self.collect(number)

    def collect(self, number):
        for message in self.stations[number].outbox:
            if isinstance(message, Token):
                self.flying.append((message.receiver, message))
                continue
            self.observer.witness(message, self.now)
            if not isinstance(message, Presence):
                self.observer.receive(message)
            if isinstance(message, Placement):
                self.flying += [(n, message) for n in self.scenario.game.regions.neighbours[number]]
        self.stations[number].outbox.clear()

    @property
    def held(self):
        return [station.view.own.files for station in self.stations.values()]

    @property
    def converged(self):
        return self.observer.judge(self.now)
