"""Scripted runs of our own protocol, on the engine that plays schedules."""

from dataclasses import replace

from cachefleet import load_scenario
from cachefleet.runtime.schedules.schedule import load_schedule
from cachefleet.runtime.schedules.scripted import ScriptedEngine

POPULAR, NEXT = (0, 1, 2), (3, 4, 5)


class Script(ScriptedEngine):
    """Stations s01, s02 and so on, on one spot. Each step takes a second."""

    def __init__(self, count=2, **settings):
        super().__init__(
            load_scenario("town", layout="grid", count=count, spacing=1e-3, **settings)
        )
        self.start()

    def play(self, steps):
        for step in load_schedule(steps.split(";")):
            self.take(step)

    def deliver_all(self, note=None):
        """Deliver what is in flight now. `note` may change each placement's note on its way."""
        for flight in [*self.in_flight]:
            if note:
                flight.message = replace(flight.message, note=note(flight.message.note))
            self.take(self.step_for("deliver", flight))

    def settle(self, rounds=3):
        for number in [*range(len(self.stations))] * rounds:
            self.deliver_all()
            if self.stations[number]:
                self.play(f"wake {self.scenario.ids[number]}")

    @property
    def converged(self):
        return self.observer.judge(self.now)
