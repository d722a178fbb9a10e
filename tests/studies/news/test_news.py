import csv
import json

import pytest
from scipy import stats

from cachefleet import InputError, News, news, simulate
from cachefleet.cli.main import main

SHORT = {"request_count": 300, "count": 4}


@pytest.mark.slow
def test_each_point_is_what_simulate_gives_and_the_rival_is_the_best():
    found = news("town", ["never", "500ms", 0], seeds=1, workers=1, **SHORT)

    def hits(rule, **settings):
        return simulate(requests="shot-noise", rule=rule, **SHORT, **settings).hit_ratio

    expected = [hits("online"), hits("online", delay="500ms"), hits("online", loss=1)]
    assert [point.hit_ratio for point in found.points] == expected
    assert [point.delay_requests for point in found.points] == [0, 50, None]
    best = max(hits(name, param=each.setting or ()) for name, each in found.rivals.items())
    assert found.rivals[found.best_rival].hit_ratio == best
    assert [point.lead for point in found.points] == pytest.approx([e - best for e in expected])


@pytest.mark.slow
def test_the_command_scales_its_delays_and_leaves_users_files_alone(tmp_path, capsys):
    words = [
        "news",
        "--request-count",
        "200",
        "--request-rate",
        "5",
        "--count",
        "3",
        "--seeds",
        "2",
    ]
    words += ["--workers", "1", "--rule", "online", "--out", str(tmp_path)]
    (tmp_path / "news.csv").write_text("mine")
    assert main(words) == 2 and (tmp_path / "news.csv").read_text() == "mine"
    (tmp_path / "news.csv").unlink()
    assert main(words) == 0
    assert "need no messages" in capsys.readouterr().out
    stored = json.loads((tmp_path / "news.json").read_text())
    assert [point["delay"] for point in stored["points"]] == ["0", "2s", "20s", "never"]
    with (tmp_path / "news.csv").open() as file:
        rows = [float(row["hit_ratio"]) for row in csv.DictReader(file)]
    assert rows == [each["hit_ratio"] for each in (*stored["points"], *stored["rivals"].values())]
    other = News.model_validate(stored | {"notes": ["another"]})
    assert other.save(tmp_path) == tmp_path / "earlier" / "1"


@pytest.mark.parametrize("delays", [[], ["soon"], ["-1s"]])
def test_bad_delays_are_refused(delays):
    with pytest.raises(InputError, match="--delays"):
        news("town", delays)


@pytest.mark.slow
def test_a_given_trust_reaches_online_alone_and_is_noted():
    found = news("town", ["1s"], seeds=1, workers=1, trust=1, **SHORT)
    settings = {"requests": "shot-noise", "delay": "1s", **SHORT}
    believing = simulate(rule="online", param="trust=1", **settings)
    assert found.points[0].hit_ratio == believing.hit_ratio
    assert found.rivals["silent"].hit_ratio == simulate(rule="silent", **settings).hit_ratio
    assert found.notes == ["online plays with trust=1."]


@pytest.mark.slow
def test_the_lead_pairs_each_seed_with_itself():
    found = news("town", [0], seeds=3, workers=1, **SHORT)
    rival = {"rule": found.best_rival, "param": found.rivals[found.best_rival].setting or ()}
    ours, theirs = (
        [simulate(requests="shot-noise", seed=seed, **rule, **SHORT).hit_ratio for seed in range(3)]
        for rule in ({"rule": "online"}, rival)
    )
    (point,) = found.points
    expected = stats.ttest_rel(ours, theirs).confidence_interval()
    assert (point.lead_low, point.lead_high) == pytest.approx(tuple(expected))
