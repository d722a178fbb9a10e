import csv
import json
import re
from itertools import product
from statistics import fmean

import pytest

import cachefleet
from cachefleet import InputError, compare, load_scenario, simulate
from cachefleet.cli.main import main
from cachefleet.coordinator.result import SCORES
from cachefleet.studies.compare.fixed import hindsight

RIVALS = ["multi-lru-one", "multi-lru-all", "qlru-lazy", "2lru-lazy", "sieve-lazy", "silent"]
SHORT = {"requests": "zipf", "request_count": 300, "count": 4}


@pytest.fixture(autouse=True)
def elsewhere(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_each_policy_has_the_figures_that_simulate_gives():
    faults = {"delay": "200ms", "guard": "lock"}
    found = compare(seeds=2, workers=1, **SHORT, **faults)
    assert list(found.policies) == ["online", "robr", *RIVALS, "hindsight"]
    assert not found.skipped and not found.notes and found.upper_bound is None
    for rule in ("online", "robr", *RIVALS):
        outcome = found.policies[rule]
        own = faults if rule == "robr" else {"delay": "200ms", "param": outcome.setting or ()}
        runs = [simulate(rule=rule, seed=seed, **SHORT, **own) for seed in (0, 1)]
        assert outcome.hit_ratio == pytest.approx(fmean(run.hit_ratio for run in runs))
        assert outcome.backhaul == pytest.approx(fmean(run.backhaul for run in runs))
        # Student's t for two values is 12.706.
        margin = 12.7062 * abs(runs[0].hit_ratio - runs[1].hit_ratio) / 2
        assert outcome.hit_ratio_high - outcome.hit_ratio == pytest.approx(margin, rel=1e-4)
    tried = {
        c: simulate(rule="2lru-lazy", param=c, **SHORT).hit_ratio
        for c in ("c=1", "c=2", "c=4", "c=8")
    }
    assert found.policies["2lru-lazy"].tried == tried
    assert tried[found.policies["2lru-lazy"].setting] == max(tried.values())


def test_a_given_parameter_is_kept_and_reaches_its_own_rule_alone():
    found = compare(policies="qlru-lazy,sieve-lazy", seeds=1, param="q=0.5", **SHORT)
    assert [(each.setting, each.tried) for each in found.policies.values()] == [
        ("q=0.5", None),
        (None, None),
    ]
    with pytest.raises(InputError, match="parameter"):
        compare(param="nonsense=1", **SHORT)


@pytest.mark.slow
def test_on_zipf_a_fixed_placement_hits_as_often_as_its_hit_probability():
    names = ["popular", "greedy", "informed"]
    found = compare("town", names, seeds=20, workers=1, requests="zipf", request_count=3000)
    for outcome in found.policies.values():
        assert outcome.hit_ratio_low < outcome.hit_probability < outcome.hit_ratio_high
        assert outcome.hit_ratio_high - outcome.hit_ratio_low < 0.03
        assert outcome.backhaul == pytest.approx(1 - outcome.hit_ratio)
    top_three = (1 + 1 / 2 + 1 / 3) / sum(1 / rank for rank in range(1, 201))
    assert found.policies["popular"].hit_probability == pytest.approx(top_three)


@pytest.mark.parametrize("source", ["zipf", "shot-noise"])
def test_hindsight_is_a_literal_greedy_on_the_stream(source):
    scenario = load_scenario("town", **SHORT | {"requests": source, "request_count": 150})
    stream = scenario.new_stream()
    place_of = scenario.files.numbering.place_of
    requests = [(place_of(stream[number][0]), stream[number][1]) for number in range(150)]
    held = [set() for _ in scenario.ids]

    def hits(among):
        return sum(any(file in held[each] for each in near) for file, near in among)

    def gain(pair):
        file, station = pair
        own = [each for each in requests if each[0] == file and station in each[1]]
        return len(own) - hits(own) if len(held[station]) < 3 else 0

    pairs = list(product(sorted({file for file, _ in requests}), range(4)))
    while gain(best := max(pairs, key=gain)):
        held[best[1]].add(best[0])
    assert list(map(set, hindsight(scenario))) == held
    outcome = compare(scenario, ["hindsight"], seeds=1).policies["hindsight"]
    assert outcome.hit_ratio == hits(requests[30:]) / 120


def test_fixed_placements_fit_with_unequal_sizes():
    scenario = load_scenario("town", size_variance=1, **SHORT)
    assert all(0 < scenario.game.catalogue.room(files) <= 3 for files in hindsight(scenario))


def test_a_log_with_fewer_files_than_room_is_served_whole(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text(
        "time,file\n" + "".join(f"{1_700_000_000 + n},{'aab'[n % 3]}\n" for n in range(200))
    )
    found = compare("town", "hindsight,popular,greedy,informed", seeds=1, count=2, requests=log)
    assert [each.hit_ratio for each in found.policies.values()] == [1.0] * 4
    assert found.requests.source == "log.csv"


def test_what_makes_no_sense_is_skipped_or_refused():
    found = compare("town", "sieve-lazy,ssa,greedy", seeds=1, **SHORT | {"requests": "shot-noise"})
    assert list(found.policies) == ["sieve-lazy"] and found.files is None
    assert (
        "leave out --requests" in found.skipped["ssa"] and "shot-noise" in found.skipped["greedy"]
    )
    with pytest.raises(InputError, match="needs --requests"):
        compare("town", "online")
    with pytest.raises(InputError, match="--time-limit"):
        compare("town", "online", seeds=1, time_limit="1s", **SHORT)


@pytest.mark.parametrize(
    ("rule", "words"), [("online", []), ("ssa", ["--requests", "zipf", "--request-count", "200"])]
)
def test_the_rule_does_not_get_in_the_way(rule, words, monkeypatch, capsys):
    monkeypatch.setenv("CACHEFLEET_RULE", rule)
    assert (
        main(["compare", "--count", "3", "--policies", "robr", "--seeds", "1", "--json", *words])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["notes"][0].startswith("--rule has no effect")


@pytest.mark.slow
def test_the_table_and_files_say_how_rivals_were_set(tmp_path, capsys):
    words = ["compare", "--requests", "zipf", "--request-count", "200", "--seeds", "2"]
    words += ["--policies", "qlru-lazy,hindsight", "--workers", "1", "--out", "out"]
    assert main(words) == 0
    assert "chosen in hindsight on the first seed" in capsys.readouterr().out
    found = cachefleet.Comparison.model_validate_json((tmp_path / "out/compare.json").read_text())
    with (tmp_path / "out/compare.csv").open() as file:
        rows = {row["policy"]: float(row["hit_ratio"]) for row in csv.DictReader(file)}
    assert rows == {name: each.hit_ratio for name, each in found.policies.items()}
    assert found.save(tmp_path / "out") is None


@pytest.mark.slow
def test_a_narrow_terminal_gets_every_figure_whole(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setattr("cachefleet.studies.compare.result.Comparison.save", lambda *_: None)
    options = f"--requests zipf --request-count 99 --seeds 2 --workers 1 --out {tmp_path}"
    for columns in (64, 200):
        monkeypatch.setenv("COLUMNS", str(columns))
        assert main(["compare", "--policies", "multi-lru-one", *options.split()]) == 0
        printed = capsys.readouterr().out
        intervals = re.findall(r"-?\d\.\d{4}\.\.\d\.\d{4}", printed)
        assert len(intervals) == len(SCORES)
        assert printed.count("multi-lru-one") == (2 if columns == 64 else 1)
