"""The share of the requested bytes that hit, and every place that shows it."""

import csv
import json
from dataclasses import replace
from random import Random

import pytest

from cachefleet import compare, load_scenario, news, simulate, sweep
from cachefleet.agents.users.radio import Radio
from cachefleet.cli.main import main
from cachefleet.coordinator.result import ratios_of
from support import pages
from support.literal import CASES

ONE = CASES / "one_station.csv"
SIZES = {f"f{number}": 1 + number % 5 for number in range(20)}
REQUESTS = Random(0).choices(list(SIZES), [1 / rank for rank in range(1, 21)], k=500)
SIZED = {"requests": "zipf", "size_variance": 2, "request_count": 400}


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("file,size\n" + "".join(f"{name},{SIZES[name]}\n" for name in REQUESTS))
    return path


def share_of_bytes(hits, warm_up):
    scored = [(SIZES[name], hit) for name, hit in zip(REQUESTS, hits, strict=True)][warm_up:]
    return sum(size for size, hit in scored if hit) / sum(size for size, _ in scored)


def lru_hits(capacity):
    cache = []
    for name in REQUESTS:
        yield name in cache
        cache = [*(other for other in cache if other != name), name]
        while sum(map(SIZES.get, cache)) > capacity:
            del cache[0]


@pytest.mark.parametrize("warm_up", [0, 0.2])
@pytest.mark.parametrize("unit", [1, 0.5])
def test_it_is_that_of_a_literal_lru_cache(log, warm_up, unit):
    settings = {"capacity": 12 / unit, "size_unit": unit, "warm_up": warm_up}
    result = simulate(ONE, requests=log, rule="multi-lru-one", **settings)
    assert result.byte_hit_ratio == pytest.approx(share_of_bytes(lru_hits(12), int(500 * warm_up)))
    assert abs(result.byte_hit_ratio - result.hit_ratio) > 0.02


def test_a_fixed_placement_is_weighed_too(log):
    outcome = compare(ONE, ["popular"], requests=log, capacity=6, seeds=1).policies["popular"]
    scenario = load_scenario(ONE, requests=log, capacity=6)
    held = scenario.game.catalogue.labels(scenario.game.popular()[0])
    assert outcome.byte_hit_ratio == pytest.approx(
        share_of_bytes([n in held for n in REQUESTS], 100)
    )


@pytest.mark.parametrize("requests", ["zipf", "shot-noise"])
def test_with_equal_sizes_it_is_the_hit_ratio_and_without_requests_null(requests):
    failure = [{"at": 2, "fail": ["s01", "s09"]}]
    result = simulate(requests=requests, rule="online", request_count=600, events=failure)
    assert result.byte_hit_ratio == result.hit_ratio > 0
    assert simulate(count=2).byte_hit_ratio is None


@pytest.mark.parametrize("weighed", [True, False])
def test_a_stream_that_is_taken_up_again_has_the_whole_ratio_or_none(weighed):
    scenario = load_scenario(ONE, **SIZED)
    whole, second = (Radio(scenario.new_stream(), 1) for _ in range(2))
    whole.held[0] = second.held[0] = frozenset({0, 2})
    for _ in range(200):
        whole.play()
    left = whole.totals(0)
    if not weighed:
        left.overall, left.scored = (
            replace(s, size=0, hit_size=0) for s in (left.overall, left.scored)
        )
    second.resume(left)
    for _ in range(200):
        whole.play(), second.play()
    expected, found = (ratios_of(radio.totals(0).scored) for radio in (whole, second))
    assert found == pytest.approx(expected if weighed else expected | {"byte_hit_ratio": None})


@pytest.mark.slow
def test_studies_give_its_mean_over_the_same_runs(tmp_path, capsys):
    each = [simulate(rule="online", seed=seed, **SIZED).byte_hit_ratio for seed in (0, 1)]
    mean = pytest.approx(sum(each) / 2)
    swept = sweep("town", {}, seeds=2, rule="online", **SIZED)
    assert [row["byte_hit_ratio"] for row in swept.runs] == each
    assert [row["mean"] for row in swept.summary if row["measure"] == "byte_hit_ratio"] == [mean]
    assert news("town", ["0"], seeds=2, **SIZED).rows()[0]["byte_hit_ratio"] == mean

    options = [f"--{name.replace('_', '-')}={value}" for name, value in SIZED.items()]
    assert main(["compare", *options, "--policies=online", "--seeds=2", f"--out={tmp_path}"]) == 0
    (row,) = csv.DictReader((tmp_path / "compare.csv").read_text().splitlines())
    assert float(row["byte_hit_ratio_low"]) < float(row["byte_hit_ratio"]) == mean
    assert f"{sum(each) / 2:.4f}" in capsys.readouterr().out
    assert f"{sum(each) / 2:.4f}" in swept._repr_html_()


@pytest.mark.slow
def test_the_summary_the_page_and_the_metrics_agree_over_mqtt(log, tmp_path):
    options = "--requests", log, "--rule", "multi-lru-one", "--capacity", 12, "--request-rate", 500
    with pages.serving(
        tmp_path, "run", ONE, *options, "--watch", "--out", tmp_path / "run"
    ) as served:
        pages.wait_for(lambda: served.state()["traffic"]["final"])
        shown = served.state()["traffic"]["scored"]["byte_hit_ratio"]
        metric = f"\ncachefleet_scored_byte_hit_ratio {shown}\n"
        pages.wait_for(lambda: metric in served.ask("metrics")[2])
        assert served.interrupt() == 0
    assert json.loads((tmp_path / "run" / "result.json").read_text())["byte_hit_ratio"] == shown
    assert f"Byte hit ratio   {shown:.4f}" in served.output
