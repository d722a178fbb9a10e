"""Fleets that serve requests in virtual time, checked against literal caches and counts."""

import json
from collections import Counter
from random import Random

import numpy as np
import pytest
from scipy.stats import chisquare

from cachefleet import InputError, load_scenario, simulate
from cachefleet.agents.serving_station import ServingStation
from cachefleet.broker.messages import Placement
from cachefleet.cli.main import main
from cachefleet.runtime.engines import new_engine
from support import literal
from support.fleets import Tap
from support.mqtt import read_events

ONE = literal.CASES / "one_station.csv"


def write_log(path, rows, header="time,file,user"):
    path.write_text(header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def random_rows(count, seed=0):
    random = Random(seed)
    return [
        (1_700_000_000 + t, f"f{int(random.paretovariate(0.5)) % 60}", f"u{random.randrange(40)}")
        for t in range(count)
    ]


@pytest.fixture
def heard(monkeypatch):
    """Every (time, station, request, what that station held), as stations hear them."""
    log, hear = [], ServingStation.hear

    def spy(station, request, now):
        log.append((now, station.view.own.sender, request, station.view.own.files))
        hear(station, request, now)

    monkeypatch.setattr(ServingStation, "hear", spy)
    return log


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["multi-lru-one", "multi-lru-all"])
@pytest.mark.parametrize("warm_up", [0, 0.2])
def test_one_station_is_a_literal_lru_cache(rule, warm_up, tmp_path):
    rows, cache, hits = random_rows(2000), [], []
    for _, file, _ in rows:
        hits.append(file in cache)
        cache = [*(each for each in cache if each != file), file][-5:]
    log = write_log(tmp_path / "log.csv", Random(1).sample(rows, len(rows)))
    result = simulate(ONE, requests=log, rule=rule, capacity=5, warm_up=warm_up)
    scored = hits[int(2000 * warm_up) :]
    assert (result.status, result.converged, result.requests) == ("completed", False, len(scored))
    assert result.hit_ratio == sum(scored) / len(scored) == pytest.approx(1 - result.backhaul)
    assert result.hits_served == {"a": sum(hits)}
    assert sorted(result.placements["a"]) == sorted(cache)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "guard"),
    [
        ("online", "none"),
        ("multi-lru-all", "none"),
        *(("robr", g) for g in ("none", "backoff", "lock")),
    ],
)
def test_outcomes_and_backhaul_follow_from_what_the_caches_held(rule, guard, heard):
    events = [{"at": 5, "fail": ["s09", "s03"]}, {"at": 10, "recover": "s09", "promote": [90]}]
    scenario = load_scenario(
        "town", requests="zipf", request_count=2000, warm_up=0, events=events, delay="exp:1s"
    ).with_settings(rule=rule, guard=guard)
    taken, last = [], {}

    def note(message, now):
        if isinstance(message, Placement):
            key = message.sender, message.started
            taken.extend((now, key[0], f) for f in {*message.files} - {*last.get(key, ())})
            last[key] = message.files

    result = new_engine(scenario, trace=Tap(note)).run()
    by_time = {}
    for now, station, request, files in heard:
        by_time.setdefault(now, {})[station] = request, files
    stream, hits, passing, served = scenario.new_stream(), 0, set(), Counter()
    for number in range(2000):
        now = number / 100
        down = {2, 8} if 5 <= now < 10 else {2} if now >= 10 else set()
        hearers = by_time.get(now, {})
        assert set(hearers) == set(stream[number][1]) - down
        holders = [m for m, (request, files) in hearers.items() if request.file in files]
        serving = [m for m, (request, _) in hearers.items() if request.serving]
        assert len(serving) == bool(hearers) and set(serving) <= set(holders or hearers)
        for station, (request, _) in hearers.items():
            assert (request.hit, request.sole) == (bool(holders), holders == [station])
            if request.serving and not holders:
                passing.add((now, station, request.file))
        hits += bool(holders)
        served.update(scenario.ids[station] for station in serving if holders)
    ahead = len(set(taken) - passing)
    assert (result.requests, result.hit_ratio) == (2000, hits / 2000)
    assert Counter(result.hits_served) == served
    assert result.backhaul == (2000 - hits + ahead) / 2000
    assert (ahead == 0) == (rule == "online") and (result.messages == 0) == ("lru" in rule)
    early, late = (Counter(r.file for t, _, r, _ in heard if (t >= 10) == x) for x in (0, 1))
    assert [scenario.files.label(each.most_common(1)[0][0]) for each in (early, late)] == [1, 90]


@pytest.mark.slow
def test_no_station_hears_a_request_outside_its_coverage(tmp_path, heard):
    random = Random(0)
    points = [(random.uniform(-3000, 4000), random.uniform(-3000, 4000)) for _ in range(1500)]
    rows = [(f"f{number % 30}", x, y) for number, (x, y) in enumerate(points)]
    log, sites = (
        write_log(tmp_path / "log.csv", rows, "file,x,y"),
        literal.REFERENCE / "small-12.csv",
    )
    result = simulate(sites, requests=log, rule="online", warm_up=0)
    expected = {
        (number, station)
        for number, (x, y) in enumerate(points)
        for station, (east, north) in enumerate(literal.read_points(sites))
        if (x - east) ** 2 + (y - north) ** 2 <= 700**2
    }
    assert {(round(100 * now), station) for now, station, _, _ in heard} == expected
    covered = len({number for number, _ in expected})
    assert (result.requests, result.uncovered_requests) == (covered, 1500 - covered) != (0, 1500)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["online", "robr", "qlru-lazy"])
def test_changing_a_streams_future_does_not_change_its_past(rule, tmp_path, heard):
    past = random_rows(600)
    futures = [random_rows(900)[600:], [(1_800_000_000 + t, "new", f"v{t}") for t in range(5000)]]
    pasts = []
    for number, future in enumerate(futures):
        heard.clear()
        log = write_log(tmp_path / f"{number}.csv", past + future)
        scenario = load_scenario("town", requests=log, rule=rule, request_count=900)
        simulate(scenario, delay="exp:300ms")
        # The two logs have different numbers of files, and so are shuffled differently.
        files = scenario.files
        pasts.append(
            [
                (t, m, files.label(r.file), r[1:], files.labels(held))
                for t, m, r, held in heard
                if t < 6
            ]
        )
    assert pasts[0] == pasts[1] and len(pasts[0]) > 600


@pytest.mark.parametrize("source", ["zipf", "shot-noise"])
def test_a_generated_stream_is_the_same_wherever_it_is_taken_up(source):
    def stream(**settings):
        return load_scenario("town", requests=source, **settings).new_stream()

    short, long = stream(request_count=9000), stream(request_count=10**9)
    assert [long[n] for n in range(8999, 8000, -1)] == [short[n] for n in range(9000)][:8000:-1]
    assert stream(seed=1)[0] != short[0] and long[10**9 - 1][0] >= 0


def test_zipf_requests_follow_the_popularity_and_the_regions():
    scenario = load_scenario("town", requests="zipf", files=30)
    stream, shares = scenario.new_stream(), literal.shares_of(scenario.game.regions)
    files, places, _ = zip(*(stream[number] for number in range(20_000)), strict=True)
    files = list(map(scenario.files.numbering.place_of, files))
    assert chisquare(np.bincount(files), 20_000 * np.array(literal.zipf(30))).pvalue > 0.01
    for station in range(12):
        expected = sum(share for group, share in shares.items() if station in group)
        assert np.mean([station in place for place in places]) == pytest.approx(expected, abs=0.01)


def test_under_shot_noise_the_popular_files_change():
    scenario = load_scenario("town", requests="shot-noise", shot_life=500)
    stream = scenario.new_stream()
    early, late = (Counter(stream[n][0] for n in range(start, start + 500)) for start in (0, 9000))
    assert not early.keys() & late.keys() and early.most_common(1)[0][1] > 10


def test_a_user_stays_at_one_place_and_a_log_can_keep_its_own_clock(tmp_path):
    rows = [
        (1_700_000_000 + 3600 * t**2, file, user)
        for t, (_, file, user) in enumerate(random_rows(200))
    ]
    scenario = load_scenario("town", requests=write_log(tmp_path / "log.csv", rows), rule="online")
    stream = scenario.new_stream()
    assert len({(row[2], stream[n][1]) for n, row in enumerate(rows)}) == len({r[2] for r in rows})
    assert simulate(scenario).elapsed == 1.99
    assert simulate(scenario, request_rate="log").elapsed == 3600 * 199**2


def test_stations_are_told_no_popularity():
    engine = new_engine(load_scenario("town", requests="zipf", request_count=10))
    engine.run()
    assert np.isnan(engine.stations[0].view.responder.catalogue.weights).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rule": "online"}, "Add --requests"),
        *(
            ({"requests": "zipf", "rule": r}, "fixed popularity")
            for r in ("rrbr", "ssa", "dsa", "meanfield")
        ),
        ({"requests": "zipf", "request_rate": "log"}, "needs a log with times"),
        ({"requests": "zipf", "request_rate": "fast"}, "requests a second"),
        ({"requests": "shot-noise", "events": [{"at": 1, "zipf": 2}]}, "only --requests zipf"),
        ({"requests": "shot-noise", "size_variance": 1}, "makes its own files"),
        ({"requests": "zipff"}, "zipff"),
    ],
)
def test_what_makes_no_sense_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_scenario("town", **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"warm_up": 0.5}, "--warm-up has no effect"),
        ({"requests": "zipf", "shot_life": 77}, "--shot-life has no effect"),
        ({"requests": "shot-noise", "zipf": 2}, "--zipf have no effect"),
        ({"requests": "zipf", "rule": "online", "guard": "lock"}, "--guard has no effect"),
        ({"requests": "zipf", "events": [{"at": 900, "fail": "s01"}]}, "before the event"),
    ],
)
def test_what_has_no_effect_draws_a_warning(settings, message):
    assert message in " ".join(load_scenario("town", **settings).warnings)


@pytest.mark.slow
def test_the_command_exits_0_and_its_record_plays_again(tmp_path, capsys):
    words = ["--requests", "shot-noise", "--rule", "online", "--request-count", "3000"]
    assert main(["simulate", *words, "--out", str(tmp_path)]) == 0
    summary, result = capsys.readouterr().out, json.loads((tmp_path / "result.json").read_text())
    assert f"Hit ratio        {result['hit_ratio']:.4f}" in summary and "converged" not in summary
    assert simulate(tmp_path / "scenario" / "scenario.toml").hit_ratio == result["hit_ratio"]
    lines = (tmp_path / "logs" / "s09.log").read_text().splitlines()
    assert 3 <= sum(" kept " in line for line in lines) <= 7
    assert main(["simulate", *words, "--time-limit", "10s"]) == 3
    assert "not completed: still serving" in capsys.readouterr().out


@pytest.mark.slow
def test_the_record_of_a_long_run_grows_ever_more_slowly(tmp_path):
    scenario = load_scenario(ONE, requests="zipf", rule="qlru-lazy", request_count=100_000)
    result = simulate(scenario, out=tmp_path)
    served = [event for event in read_events(tmp_path) if event["event"] == "served"]
    assert sum(event["played"] > 50_000 for event in served) < 75
    assert served[-1]["scored"]["hits"] / served[-1]["scored"]["requests"] == result.hit_ratio


def test_online_keeps_a_first_placement_until_something_is_better(tmp_path):
    log = write_log(tmp_path / "log.csv", [(t, file, "u") for t, file in enumerate("abababc")])
    result = simulate(ONE, requests=log, rule="online", start={"a": ["a", "b"]}, warm_up=0)
    assert (result.hit_ratio, result.placements) == (6 / 7, {"a": ["a", "b", "c"]})
