"""A warm-up by time scores what the share with the same requests does."""

from datetime import timedelta

import pytest

from cachefleet import compare, load_scenario, news, simulate, sweep
from cachefleet.cli.main import main
from cachefleet.game.errors import InputError
from support.inputs import as_csv, save

SHORT = {"requests": "zipf", "request_count": 400, "count": 3}
TIMES = [0, 10, 359.9, 360, 360, 4000, 90_000]


@pytest.fixture
def log(tmp_path):
    return save(tmp_path, as_csv([("time", "file"), *((time, "a") for time in TIMES)]))


@pytest.mark.parametrize(
    ("given", "seconds"),
    [("0s", 0), ("0.1h", 360), ("6 MIN", 360), ("1d", 86_400), (timedelta(hours=25), 90_000)],
)
def test_requests_are_scored_from_that_time_on(log, given, seconds):
    result = simulate(count=1, requests=log, request_rate="log", warm_up=given)
    assert result.requests == sum(time >= seconds for time in TIMES)


def test_an_endless_stream_has_a_warm_up_that_a_finite_one_would_not_outlast(tmp_path):
    scenario = load_scenario("town", requests="zipf", warm_up="1h", request_rate=50)
    assert scenario.new_stream(endless=True).warm_up == 180_000
    with pytest.raises(InputError, match=r"1h leaves nothing to score: at 50 a second.*400s"):
        simulate(scenario, out=tmp_path / "run")
    for command in ("simulate", "run"):
        words = ["--requests", "zipf", "--warm-up", "1h", "--out", str(tmp_path / "run")]
        assert main([command, *words]) == 2
    assert not (tmp_path / "run").exists()


def test_what_would_score_nothing_is_refused(log):
    with pytest.raises(InputError, match=r"nothing to score.*--request-rate log"):
        load_scenario("town", requests=log, warm_up="1h")
    with pytest.raises(InputError, match=r"nothing to score.*raise --time-limit"):
        load_scenario("town", warm_up="2s", time_limit=2, **SHORT)


@pytest.mark.parametrize("given", [1, "3600", -0.1, "-1h", "nan", "1 week", ""])
def test_a_bare_number_stays_a_share(given):
    with pytest.raises(InputError, match=r"--warm-up.*a share from 0 to below 1"):
        load_scenario("town", warm_up=given)


def test_a_record_keeps_a_time_under_a_second_apart_from_a_share(tmp_path):
    first = simulate(warm_up="0.5s", out=tmp_path, **SHORT)
    assert first.requests == simulate(tmp_path / "scenario/scenario.toml").requests == 350


@pytest.mark.slow
def test_studies_take_a_time_as_they_take_the_share(tmp_path):
    few = {"seeds": 1, "workers": 1, **SHORT}
    for study in (
        lambda **given: compare("town", ["online", "hindsight", "greedy"], **few, **given),
        lambda **given: news("town", ["0"], **few, **given),
    ):
        by_time, by_share = study(warm_up="1s"), study(warm_up=0.25)
        assert by_time.rows() == by_share.rows() and by_time.requests.warm_up == 100
    vary = {"warm_up": [0.25, "1s", timedelta(seconds=2)]}
    done = sweep("town", vary, out=tmp_path, **few)
    by_share = [simulate(warm_up=share, **SHORT).hit_ratio for share in (0.25, 0.25, 0.5)]
    assert [row["hit_ratio"] for row in done.runs] == by_share
    assert sweep("town", vary, out=tmp_path, **few).reused == 3
