import json
from pathlib import Path

import pytest

from cachefleet import Simulation, load_scenario, simulate
from cachefleet.coordinator.events import Counted, Event, Moved, read_event
from cachefleet.coordinator.request_observer import RequestObserver
from support.mqtt import read_events

RECORDS = Path(__file__).parents[1] / "records"
MANUAL = Path(__file__).parents[2] / "docs" / "reference" / "record.md"
MOVE = {"t": 1.5, "event": "move", "station": "a", "files": [1], "gain": 0.1, "harmful": False}


@pytest.mark.slow
def test_every_kind_is_emitted_reads_back_the_same_and_is_in_the_manual(tmp_path):
    (tmp_path / "fixed.py").write_text(
        "import cachefleet\nclass RULE(cachefleet.Rule):\n    leading = True\n"
    )
    seen = []
    run = Simulation(delay="300ms", events=[{"at": 30, "fail": "s01"}], on_event=seen.append)
    run.advance().inject(promote=9, loss=0.1).advance()
    simulate(count=3, density=99, delay=5, time_limit=400, on_event=seen.append)
    simulate(count=3, density=99, rule=tmp_path / "fixed.py", on_event=seen.append)
    simulate(requests="zipf", request_count=20, on_event=seen.append)
    simulate(requests="zipf", request_count=20, capacity=99, out=tmp_path / "large")
    seen += read_events(tmp_path / "large")
    observer = RequestObserver(load_scenario("town", requests="zipf"), 0.0)
    observer.listeners.append(lambda event: seen.append(event.as_dict()))
    observer.note_broker(False, 1.0)
    observer.note_broker(True, 2.0)
    observer.note_twin("it can't keep up", 3.0)
    for line in map(json.dumps, seen):
        assert json.dumps(read_event(line).as_dict()) == line
    kinds = {each.kind for each in Event.__subclasses__() + Counted.__subclasses__()} - {""}
    assert {event["event"] for event in seen} == kinds
    assert all(f"`{kind}`" in MANUAL.read_text() for kind in kinds)


@pytest.mark.parametrize("record", ["format-1", "requests-0.2.0"])
def test_released_events_lose_nothing(record):
    def holds(new, old):
        if isinstance(old, dict):
            return all(holds(new[key], value) for key, value in old.items())
        return new == old

    for line in (RECORDS / record / "events.jsonl").read_text().splitlines():
        assert holds(json.loads(json.dumps(read_event(line).as_dict())), json.loads(line))


def test_what_a_later_release_adds_is_passed_over():
    assert read_event(json.dumps(MOVE | {"hit": 0.3, "new": 1})) == Moved(
        1.5, 0.3, "a", [1], 0.1, False
    )
    assert read_event('{"t": 2, "event": "new", "hit": 0.3, "more": []}') == Event(2, 0.3)


@pytest.mark.parametrize(
    "damage",
    [{"hit": None}, {"gain": float("nan")}, {"t": float("inf")}, {"files": 3}, {"event": []}],
)
def test_a_damaged_line_is_no_event(damage):
    assert read_event(json.dumps(MOVE | {"hit": 0.3} | damage)) is None
