"""No policy is told more, started better or tuned harder than another."""

from pathlib import Path
from random import Random
from statistics import fmean

import pytest
from scipy.stats import spearmanr

from cachefleet import InputError, Rule, compare, load_scenario, simulate
from cachefleet.game.numbering import shuffled
from cachefleet.topologies.settings.demand import RIVALS
from support import literal

NASA = Path(__file__).parents[3] / "shared" / "data" / "nasa-1995-08-01.tsv"
ONE = {"x": [0], "y": [0]}
FEW = {"seeds": 1, "workers": 1}


@pytest.mark.slow
def test_a_rule_that_keeps_the_lowest_numbers_scores_next_to_nothing():
    settings = {"files": 2000, "zipf": 0.7, "capacity": 10, "request_count": 10_000}
    scenario = load_scenario("town", requests="zipf", rule=literal.CASES / "lowest.py", **settings)
    assert fmean(simulate(scenario, seed=seed).hit_ratio for seed in range(3)) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("source", ["zipf", "shot-noise", "log"])
def test_a_files_number_says_nothing_of_its_popularity_or_its_age(source):
    heard = []

    class Listening(Rule):
        wakes = learns = listens = False

        def hear(self, view, request):
            heard.append(request.file)

    log = Random(0).choices(range(200), literal.zipf(200), k=4000)
    requests = [f"f{file}" for file in log] if source == "log" else source
    simulate(ONE, rule=Listening, requests=requests, request_count=4000, shot_volume=30)
    files = list(dict.fromkeys(heard))
    assert abs(spearmanr(files, list(map(heard.count, files))).statistic) < 0.2
    assert abs(spearmanr(files, range(len(files))).statistic) < 0.2


def test_a_shuffle_keeps_to_its_blocks_can_be_undone_and_follows_the_seed():
    numbering = shuffled(7, [1], endless=True)
    numbers = list(map(numbering.number_of, range(21)))
    assert [number // 7 for number in numbers] == [place // 7 for place in range(21)]
    assert list(map(numbering.place_of, numbers)) == list(range(21)) != numbers
    assert numbers != list(map(shuffled(7, [2], endless=True).number_of, range(21)))
    assert numbers[:7] == list(map(shuffled(7, [1]).number_of, range(7)))


def test_results_and_first_placements_still_go_by_rank():
    class Still(Rule):
        wakes = learns = listens = False

    settings = {"requests": "zipf", "request_count": 2000, "warm_up": 0, "size_variance": 0.1}
    result = simulate({"id": ["a"], **ONE}, rule=Still, start={"a": [1, 2]}, **settings)
    assert result.placements == {"a": [1, 2]}
    assert result.hit_probability == pytest.approx(sum(literal.zipf(200)[:2]))
    assert result.hit_ratio == pytest.approx(result.hit_probability, abs=0.03)


@pytest.mark.slow
@pytest.mark.skipif(not NASA.exists(), reason="the NASA log is not bundled")
@pytest.mark.parametrize("rule", ["2lru-lazy", "robr"])
def test_the_same_caches_give_the_same_figures_in_any_unit(rule):
    results = [
        simulate(requests=NASA, request_count=3000, rule=rule, size_unit=unit, capacity=capacity)
        for unit, capacity in ((20_000, 10), (1000, 200), (1, 200_000))
    ]
    assert len({(each.hit_ratio, each.backhaul) for each in results}) == 1


@pytest.mark.slow
def test_a_rival_searches_on_past_the_edge_of_its_first_settings():
    settings = {"requests": "zipf", "request_count": 30_000, "count": 3, "files": 50, "capacity": 4}
    found = compare("town", ["2lru-lazy", "qlru-lazy"], seeds=1, **settings).policies
    for name, first in (("2lru-lazy", "c=1"), ("qlru-lazy", "q=0.03")):
        tried, best = found[name].tried, found[name].setting
        assert tried[best] == max(tried.values()) >= tried[first] and len(tried) > 4
        assert best not in (next(iter(tried)), next(reversed(tried)))
        assert found[name].hit_ratio == simulate(rule=name, param=best, **settings).hit_ratio


def test_planners_are_told_the_shares_of_the_part_that_is_played():
    log = list("aab" * 20 + "c" * 200)
    names = ["popular", "greedy", "informed"]
    found = compare(ONE, names, requests=log, request_count=60, capacity=1, warm_up=0, **FEW)
    assert [each.hit_ratio for each in found.policies.values()] == [2 / 3] * 3


def test_every_rule_of_a_comparison_starts_from_the_given_placements():
    log = list("ab" * 3 + "c" + "a")
    settings = {"requests": log, "capacity": 2, "warm_up": 0, "start": {"s": ["a", "b"]}}
    found = compare({"id": ["s"], **ONE}, ["online", *RIVALS], **settings, **FEW).policies
    assert len(found) == 7 and all(each.hit_ratio >= 6 / 8 for each in found.values())
    # `c` pushes out `a`, the least recently used, as it would if the cache had fetched both.
    assert found["multi-lru-one"].hit_ratio == 6 / 8


@pytest.mark.parametrize(
    ("rule", "param", "wanted"),
    [
        ("qlru-lazy", "q=nan", "from 0 to 1"),
        ("qlru-lazy", "q=1.5", "from 0 to 1"),
        ("2lru-lazy", "c=-1", "from 0 up"),
        (Path(__file__).parents[2] / "examples" / "rule.py", "forget=nan", "give a number"),
    ],
)
def test_an_impossible_parameter_is_refused(rule, param, wanted):
    with pytest.raises(InputError, match=wanted):
        load_scenario("town", requests="zipf", rule=rule, param=param)


def test_a_comparison_refuses_a_rivals_parameter_before_any_run():
    with pytest.raises(InputError, match="from 0 to 1"):
        compare("town", requests="zipf", request_count=10**9, q=2)


@pytest.mark.slow
def test_no_interval_of_a_comparison_holds_an_impossible_value():
    short = {"requests": "zipf", "request_count": 10, "seeds": 2, "workers": 1}
    served = compare("town", ["multi-lru-one", "online"], **short).rows()
    assert min(row["hit_ratio_low"] for row in served) == 0
    assert max(row["hit_ratio_high"] for row in served) <= 1
    told = compare("town", ["robr"], seeds=2, seed=2, workers=1)
    assert told.policies["robr"].high == told.upper_bound
