"""The trace of stations that run apart from their coordinator."""

import asyncio

import pytest

from cachefleet import load_scenario
from cachefleet.agents.trace import RelayedTrace
from cachefleet.broker.codec import Codec, Rejected
from cachefleet.broker.connection import BrokerOptions
from cachefleet.broker.local import private_broker
from cachefleet.broker.messages import Placement, TraceBatch
from cachefleet.coordinator.record.messages import MessageFile, StoredTrace
from cachefleet.coordinator.record.reader import StoredRun
from cachefleet.coordinator.record.relay import TraceCollector
from cachefleet.coordinator.views.sequence.excerpt import excerpt_of
from cachefleet.runtime.fleet import run_agents, run_coordinator
from cachefleet.runtime.logs import LogOptions, Logs
from cachefleet.runtime.outputs import Outputs

TOWN = load_scenario("town")
START = 1.7e9 + 1 / 3
ARRIVAL = {"t": 2, "event": "arrived", "from": "s02", "to": "s01", "kind": "death"}


def placement(sent):
    return Placement(boot=2, version=3, sent=sent, started=START, files=(0, 4), sender=0)


def test_stations_that_start_apart_get_one_clock(tmp_path):
    file, codec, message = MessageFile(tmp_path), Codec(TOWN), placement(START + 4)
    collector, early, late = TraceCollector(file, TOWN.index), *map(RelayedTrace, [TOWN] * 2)
    early.sent(message, message.sent)
    late.arrived(message, 1, START + 5)
    for station, (trace, origin) in enumerate([(early, START), (late, START + 3)]):
        for batch in trace.batches(origin):
            collector.take(codec.decode(TraceBatch, station, codec.encode(batch)))
    file.flush()
    entries = [(e.event, e.t, e.sent, e.files) for e in StoredTrace(tmp_path, TOWN.index)]
    assert entries == [("sent", 4, 4, [1, 5]), ("arrived", 5, 4, None)]


def test_a_station_holds_only_so_many_entries_and_hands_each_over_once():
    trace, message = RelayedTrace(TOWN), placement(START)
    for number in range(20_100):
        trace.arrived(message, 1, number)
    batches = list(trace.batches(START))
    assert [entry["t"] for batch in batches for entry in batch.entries] == [*range(100, 20_100)]
    assert max(len(batch.entries) for batch in batches) == 500
    assert list(trace.batches(START)) == []


@pytest.mark.parametrize(
    "change",
    [{"to": "s03"}, {"from": "nobody"}, {"from": []}, {"t": "x"}, {"t": "inf"}, {"event": "cut"}],
)
def test_a_bad_batch_is_dropped_whole(tmp_path, change):
    file = MessageFile(tmp_path)
    collector = TraceCollector(file, TOWN.index)
    with pytest.raises(Rejected):
        collector.take(TraceBatch(origin=0, entries=(ARRIVAL, ARRIVAL | change), sender=0))
    collector.take(TraceBatch(origin=1, entries=(ARRIVAL,), sender=0))
    file.flush()
    assert [entry.t for entry in StoredTrace(tmp_path, TOWN.index)] == [1]


async def played_apart(folder, traced, **settings):
    """Play the town in two shards, up to the verdict. Return its record and its result."""
    scenario, stop = TOWN.with_settings(wake="20ms", delay="20ms", **settings), asyncio.Event()
    logs = Logs(scenario, LogOptions(), None)
    async with private_broker("embedded", print) as (address, _):
        place = BrokerOptions(address, patience=60), "default"

        async def play(coordinator):
            await coordinator.ready.wait()
            shards = zip((range(6), range(6, 12)), traced, strict=True)
            await asyncio.gather(
                *(run_agents(scenario, s, *place, logs, stop, t) for s, t in shards)
            )

        with Outputs(scenario, "coordinator", LogOptions(), folder, trace=True) as outputs:
            result, coordinator = await run_coordinator(
                scenario, *place, outputs, stop, side_tasks=[play]
            )
            outputs.finish(result, coordinator.observer, bound=False)
    assert (result.status, result.dropped) == ("converged", 0)
    return StoredRun(folder), result


@pytest.mark.slow
async def test_the_verdict_finds_every_move_in_the_trace_and_none_cross_under_the_lock(tmp_path):
    run, result = await played_apart(tmp_path, [True, True], guard="lock", time_limit="200s")
    trace = excerpt_of(run)
    assert sum(not start for *_, start in trace["moves"]) == result.moves > 0
    assert (trace["crossings"], trace["notes"]) == ([], [])
    assert {arrow.kind for arrow in trace["arrows"]} == {"placement", "ask", "token"}
    assert min(arrow.t - arrow.sent for arrow in trace["arrows"]) > 0.019


@pytest.mark.slow
async def test_the_report_names_the_stations_that_were_not_traced(tmp_path):
    run, _ = await played_apart(tmp_path, [True, False], guard="backoff", time_limit="200s")
    (note,) = excerpt_of(run)["notes"]
    assert "nothing from s07, s08" in note and note.endswith("Do they run with --trace?")
