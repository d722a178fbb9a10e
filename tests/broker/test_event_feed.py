"""Timed events and injections hold in their true order, however late a party learns of them."""

import pytest

from cachefleet import load_scenario
from cachefleet.broker.event_feed import EventFeed
from cachefleet.broker.faults import FaultsInForce
from cachefleet.broker.messages import Control
from cachefleet.topologies.settings.schema import FaultChange

SCENARIO = load_scenario("town", events=[{"at": 10, "delay": "1s"}, {"at": 30, "loss": 0.5}])
START, NOW = 1000, 1100


class Party:
    """Starts 100 s into the run."""

    def __init__(self):
        self.faults, self.told = FaultsInForce(SCENARIO.settings.network), []
        self.feed = EventFeed(SCENARIO.new_timeline(), self, lambda: NOW)

    def on_due(self, event):
        self.faults.change(event.faults)
        self.told.append(event.at)

    def on_faults(self, control):
        self.faults.inject(control.faults)
        self.told.append(control.sent - START)

    def catch_up(self):
        self.feed.alive_since(START)
        self.feed.play_injected()
        self.feed.play_due()


def injection(at, delay="3s"):
    return Control(sent=START + at, faults=FaultChange(delay=delay, loss=0.1))


@pytest.mark.parametrize("injection_first", [True, False])
@pytest.mark.parametrize(
    ("at", "delay", "loss"), [(5, "1s", "0.5"), (20, "3s", "0.5"), (40, "3s", "0.1")]
)
def test_the_later_of_an_event_and_an_injection_holds(at, delay, loss, injection_first):
    party = Party()
    if not injection_first:
        party.catch_up()
    party.feed.offer(injection(at), live=False)
    party.catch_up()
    assert party.faults.in_words() == {"delay": delay, "loss": loss}
    assert party.told == (sorted([10, 30, at]) if injection_first else [10, 30, at])


def test_a_live_injection_outranks_the_events_that_are_learnt_after_it():
    party = Party()
    party.feed.offer(injection(100), live=True)
    party.catch_up()
    assert party.faults.in_words() == {"delay": "3s", "loss": "0.1"}


def test_only_a_live_injection_replaces_one_that_was_sent_later():
    party = Party()
    party.catch_up()
    for at, live in ((50, False), (50, False), (50, True), (40, False), (45, True)):
        party.feed.offer(injection(at), live)
    assert party.told == [10, 30, 50, 45]
