"""What a station learns from requests, and what that costs."""

import math
import pickle
from random import Random

import pytest

from cachefleet import load_scenario, simulate
from cachefleet.agents.building import build_station
from cachefleet.agents.learning.estimate import DemandEstimate
from cachefleet.agents.rules.base import Request
from support import literal

ONE = literal.CASES / "one_station.csv"


def station_of(capacity, rule="online", requests="shot-noise"):
    scenario = load_scenario(ONE, requests=requests, rule=rule, capacity=capacity)
    station = build_station(scenario, 0, Random(0))
    station.connect(1, 0.0)
    return station


def ask(station, file):
    hit = file in station.view.own.files
    station.hear(Request(file, hit, sole=hit, serving=True), 0.0)
    station.outbox.clear()
    return hit


def test_rates_approach_a_fixed_popularity():
    estimate, weights = DemandEstimate(50, horizon=0), [0.4, 0.3, 0.2, 0.1]
    for file in Random(0).choices(range(4), weights, k=5000):
        estimate.count(file)
    assert [estimate.rate(file) for file in range(5)] == pytest.approx([*weights, 0], abs=0.06)


def test_one_request_means_more_where_users_repeat_themselves():
    rates = []
    for times in (1, 2):
        estimate = DemandEstimate(10, horizon=0)
        for file in range(1000):
            for _ in range(times):
                estimate.count(file)
        estimate.count(-1)
        rates.append(estimate.rate(-1))
    assert rates[0] < 0.01 and rates[1] > 0.3


def test_the_own_share_is_that_of_the_decayed_counts():
    estimate, random = DemandEstimate(4, horizon=0), Random(0)
    heard = [(random.randrange(5), random.random() < 0.4) for _ in range(200)]
    for file, elsewhere in heard:
        estimate.count(file, elsewhere)
    for file in range(5):
        own = whole = 0
        for age, (each, elsewhere) in enumerate(reversed(heard)):
            weight = (each == file) * (0.5 ** (age / 10) + 0.3 * 0.5 ** (age / 50))
            own, whole = own + weight * (not elsewhere), whole + weight
        expected = estimate.rate(file), pytest.approx((own + 1.3 * 0.25) / (whole + 1.3)), True
        assert estimate.outlook(file, prior=0.25) == expected
    assert estimate.outlook(5, prior=0.25) == (0, 0.25, False)


@pytest.mark.parametrize("reach", [0.01, 1, 30])  # under the first, most rates are exactly 0
def test_it_forgets_the_files_that_a_full_sort_puts_first(reach, monkeypatch):
    estimate, random, calls = DemandEstimate(reach, 0.15), Random(0), []
    forget = estimate._forget

    def checked():
        oldest_first = estimate.recent(len(estimate))[::-1]
        expected = sorted(oldest_first, key=estimate.rate)[256:]
        forget()
        calls.append(set(expected) == set(estimate.recent(len(estimate))))

    monkeypatch.setattr(estimate, "_forget", checked)
    for _ in range(3000):
        estimate.count(random.randrange(3000))
    assert len(calls) > 2 and all(calls)


@pytest.mark.slow
def test_memory_does_not_grow_and_keeps_the_popular_file():
    station, sizes = station_of(3), []
    for file in range(1, 12_001):
        ask(station, file if file % 10 else 0)
        if file % 100 == 0:
            state = vars(station._rule) | {"_responder": None}  # which holds the catalogue
            sizes.append(len(pickle.dumps((station.view.responder.estimate, state))))
    assert max(sizes[60:]) < 1.1 * max(sizes[:30])
    assert 0 in station.view.own.files


def test_a_miss_values_few_files_in_a_large_cache(monkeypatch):
    station, valued, rate = station_of(1000), [], DemandEstimate.rate
    for file in range(1000):
        ask(station, file)
    monkeypatch.setattr(DemandEstimate, "rate", lambda *given: valued.append(1) or rate(*given))
    for file in range(1000, 1200):
        ask(station, file)
    assert 200 <= len(valued) <= 10 * 200 and len(station.view.own.files) == 1000


def test_file_numbers_decide_nothing():
    random = Random(0)
    files = [int(random.paretovariate(0.3)) % 200 for _ in range(2000)]
    forward, backward = station_of(8), station_of(8)
    assert [ask(forward, file) for file in files] == [ask(backward, 199 - file) for file in files]


@pytest.mark.parametrize("rule", ["online", "robr"])
def test_files_of_many_sizes_fit_and_fill_the_cache(rule, tmp_path):
    random, log = Random(0), tmp_path / "log.csv"
    sizes = [random.choice([0.01, 0.1, 0.4, 3]) for _ in range(100)]
    log.write_text("file,size\n" + "".join(f"f{n},{size}\n" for n, size in enumerate(sizes)) * 2)
    station, used = station_of(1, rule, log), []
    for _ in range(1000):
        ask(station, int(random.paretovariate(0.3)) % 100)
        if station.wakes:
            station.wake(0.0)
        used.append(math.fsum(station.view.responder.catalogue.sizes[[*station.view.own.files]]))
    assert 0.8 < max(used) <= 1


def test_robr_does_not_keep_fetching_between_equal_files():
    station, random = station_of(2, "robr"), Random(0)
    for _ in range(3000):
        ask(station, random.randrange(200))
        station.wake(0.0)
    assert station.view.own.prefetched < 3000 * 0.02


@pytest.mark.slow
def test_online_beats_the_true_global_popularity_when_east_and_west_differ(tmp_path):
    points = [(x, y) for x in (0, 600, 3000, 3600) for y in (0, 600)]
    network = tmp_path / "stations.csv"
    network.write_text("id,x,y\n" + "".join(f"s{x}-{y},{x},{y}\n" for x, y in points))
    random, rows = Random(0), []
    for rank in random.choices(range(40), [1 / (n + 1) for n in range(40)], k=5000):
        x, y = (round(at + random.uniform(-450, 450)) for at in random.choice(points))
        rows.append((f"f{rank if x < 1800 else 39 - rank}", x, y))
    log = tmp_path / "log.csv"
    log.write_text("file,x,y\n" + "".join(f"{file},{x},{y}\n" for file, x, y in rows))

    told = simulate(network, radius=700, capacity=3, popularity=log)
    held = list(zip(points, told.placements.values(), strict=True))
    hits = [
        any(file in files and math.dist(point, (x, y)) <= 700 for point, files in held)
        for file, x, y in rows[1000:]
    ]
    learned = simulate(network, radius=700, capacity=3, requests=log, rule="online")
    assert told.converged and learned.hit_ratio > 1.1 * sum(hits) / len(hits) > 0.2
