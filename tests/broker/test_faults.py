from random import Random
from statistics import fmean

import pytest
from scipy import stats

from cachefleet import load_scenario
from cachefleet.broker.faults import Links, sampler
from cachefleet.broker.messages import Control, Placement
from cachefleet.runtime.arguments import injection_from
from cachefleet.runtime.engines import new_engine
from cachefleet.topologies.settings.durations import parse_delay
from cachefleet.topologies.settings.schema import FaultChange
from support.fleets import Tap


@pytest.fixture
def links(tmp_path):
    (tmp_path / "line.csv").write_text("id,x,y\na,0,0\nb,300,400\nc,0,1000\n")
    return lambda **faults: Links(load_scenario(tmp_path / "line.csv", **faults), Random(1))


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("uniform:1s,3s", stats.uniform(1, 2)),
        ("exp:2s", stats.expon(scale=2)),
        ("lognormal:2s,0.5", stats.lognorm(0.5, scale=2 * 2.718281828**-0.125)),
        ("pareto:2s,2.5", stats.pareto(2.5, scale=1.2)),
    ],
)
def test_delays_follow_their_law_with_the_stated_mean(text, law):
    draw = sampler(parse_delay(text), Random(0))
    assert law.mean() == pytest.approx(2)
    assert stats.kstest([draw() for _ in range(5000)], law.cdf).pvalue > 0.01


def test_loss_and_duplication_have_their_rates(links):
    lossy = links(loss=0.2, duplicate=0.5)
    copies = [len(lossy.arrivals(0, [1], 0)) for _ in range(10_000)]
    assert copies.count(0) / 10_000 == pytest.approx(0.2, abs=0.015)
    assert fmean(copies) == pytest.approx(0.8 * 1.5, abs=0.03)


@pytest.mark.parametrize("fifo", [False, True])
def test_messages_overtake_each_other_unless_fifo(links, fifo):
    slow = links(delay="exp:5s", fifo=fifo)
    times = [slow.arrivals(0, [1], sent)[0][0] for sent in range(100)]
    assert (times == sorted(set(times))) == fifo


def test_overrides_and_distance_apply_to_their_own_links(links):
    overrides = [{"station": "c", "delay": 5}, {"sender": "a", "receiver": "b", "delay": 9}]
    uneven = links(delay=1, delay_per_km="100ms", links=overrides)
    assert uneven.arrivals(0, [1, 2], 0) == [(pytest.approx(9.05), 1), (pytest.approx(5.1), 2)]
    assert uneven.arrivals(1, [0], 0) == [(pytest.approx(1.05), 0)]
    assert uneven.arrivals(2, [0], 0) == [(pytest.approx(5.1), 0)]


def test_a_partition_cuts_across_its_edge_while_it_lasts(links):
    cut = links(partition="a,b@10s-20s")
    heard = [[receiver for _, receiver in cut.arrivals(0, [1, 2], now)] for now in (9, 10, 20)]
    assert heard == [[1, 2], [1], [1, 2]]
    assert not cut.arrivals(2, [0, 1], 15)


def test_an_injection_lies_over_the_scenario_until_it_is_withdrawn(links):
    live = links(delay=1)
    live.inject(
        Control(sent=0, faults=FaultChange(delay=4), partition="c@0s-5s", partitioned_at=100)
    )
    assert live.arrivals(0, [1, 2], 101) == [(105, 1)]
    live.inject(Control(sent=1, faults=FaultChange()))
    assert live.arrivals(0, [1, 2], 101) == [(102, 1), (102, 2)]


@pytest.mark.parametrize("loss", [0, 0.5])
def test_a_repeat_does_not_shorten_a_delay_that_outgrows_the_heartbeat(loss):
    first = {}

    def note(message, receiver, now):
        if isinstance(message, Placement) and message.moves:
            first.setdefault((message.sender, message.version, receiver), message.repeat)

    engine = new_engine(load_scenario("town", guard="lock"), trace=Tap(arrived=note))
    engine.start()
    engine.inject(injection_from({"delay": "exp:60s", "loss": loss}))
    engine.advance(3000)
    # Only a repeat of a lost placement is the first to tell of it.
    assert len(first) > 30 and any(first.values()) == bool(loss)
