"""What agents and folders of the releases rely on. The expected values are the releases' own."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

from cachefleet import Comparison, compare, load_scenario, simulate, sweep
from cachefleet.broker.codec import encode_control
from cachefleet.coordinator.record.reader import StoredRun
from cachefleet.coordinator.views.report.replay import replay
from cachefleet.runtime.arguments import injection_from
from cachefleet.studies.sweep.points import identity

from .unchanged import differences

RECORDS = Path(__file__).parents[1] / "records"
EVERY_CHANGE = [
    {"at": 1, "fail": ["s01", "s02"], "delay": "exp:1s", "loss": 0.1},
    {"at": 2, "recover": "s01", "restart": True, "duplicate": 0.5, "fifo": True},
    {"at": 3, "promote": [7, 9], "zipf": 0.5},
]


def test_the_words_for_events_leave_the_fingerprint_as_released():
    scenario = load_scenario("town", events=EVERY_CHANGE)
    assert scenario.fingerprint == "7cbc6d49d1c7"
    assert scenario.with_settings(requests="zipf").fingerprint == "291dfd87c98b"


@pytest.mark.parametrize("param", [(), "trust=auto", "trust=1", "trust=0.5"])
def test_online_has_its_released_fingerprint_whatever_its_trust(param):
    scenario = load_scenario("town", requests="shot-noise", rule="online", param=param)
    assert scenario.fingerprint == "3d9eb48c01b6"


def test_an_injection_has_no_field_that_a_released_agent_would_refuse():
    injection = injection_from({"delay": "1s", "partition": "s01", "fail": "s02"})
    control = json.loads(encode_control(injection.laid_over(None, 5.0)))["control"]
    assert control == {
        "sent": 5.0,
        "faults": {"delay": "1s"},
        "partition": [{"stations": ["s01"], "start": 0.0}],
        "partitioned_at": 5.0,
        "events": [{"fail": ["s02"], "recover": [], "promote": [], "restart": False, "at": 5.0}],
    }


def test_a_released_record_with_requests_gives_its_own_figures():
    stored = json.loads((RECORDS / "requests-0.2.0" / "result.json").read_text())
    last = replay(StoredRun(RECORDS / "requests-0.2.0")).last_frame
    assert last.verdict["title"] == "Completed"
    scored = last.traffic["scored"]
    assert (scored["hit"], scored["backhaul"]) == (stored["hit_ratio"], stored["backhaul"])
    assert scored["byte_hit_ratio"] is None


def test_results_that_were_pickled_before_a_measure_existed_still_work():
    settings = {"count": 2, "requests": "zipf", "request_count": 50}
    result = simulate(**settings)
    comparison = compare("town", ["hindsight"], seeds=1, **settings)
    del result.__dict__["backhaul"], result.__pydantic_private__["_reason"]
    object.__setattr__(comparison.policies["hindsight"], "__pydantic_extra__", None)
    opened, compared = pickle.loads(pickle.dumps((result, comparison)))
    assert opened.rows()[0]["backhaul"] is None and opened.hit_ratio == result.hit_ratio
    assert "completed" in repr(opened) and opened.curve() == result.curve()
    assert compared.rows()[0]["hit_ratio"] == comparison.policies["hindsight"].hit_ratio


def test_a_stored_comparison_passes_over_what_a_later_release_adds():
    comparison = compare("town", ["popular"], seeds=1, count=2)
    stored = json.loads(comparison.to_json())
    stored["policies"]["popular"]["new"] = "words"
    assert Comparison.model_validate(stored) == comparison


@pytest.mark.slow
def test_a_released_sweep_with_requests_resumes(tmp_path):
    shutil.copytree(RECORDS / "sweep-0.2.0", tmp_path, dirs_exist_ok=True)
    settings = {"requests": "zipf", "size_variance": 1, "request_count": 300, "workers": 1}
    done = sweep("town", "rule=online,multi-lru-one", seeds=3, out=tmp_path, **settings)
    # The released `online` is not today's default, so its runs are made again.
    assert (done.reused, len(done.runs)) == (2, 6)
    released = (RECORDS / "sweep-0.2.0" / "runs.csv").read_bytes()
    assert (tmp_path / "earlier" / "1" / "runs.csv").read_bytes() == released
    assert [row["byte_hit_ratio"] is None for row in done.runs] == [False] * 3 + [True, True, False]
    assert [row["n"] for row in done.summary if row["measure"] == "byte_hit_ratio"] == [3, 1]
    assert "`byte_hit_ratio` is missing from 2 runs" in " ".join(done.warnings)
    assert done._repr_html_().count("(n=1)") == 1
    assert "Only some runs have a byte hit ratio." in done.plot().get_supxlabel()
    # The folder's tables still hold those rows, whichever are asked for.
    other = sweep("town", "rule=multi-lru-all", seeds=1, out=tmp_path, **settings)
    assert "`byte_hit_ratio` is missing from 2 runs" in " ".join(other.warnings)


def test_no_new_table_holds_the_released_online_under_the_defaults_name(tmp_path):
    shutil.copytree(RECORDS / "sweep-0.2.0", tmp_path, dirs_exist_ok=True)
    settings = {"requests": "zipf", "size_variance": 1, "request_count": 300, "workers": 1}
    sweep("town", "rule=silent", seeds=1, out=tmp_path, **settings)
    assert "online" not in (tmp_path / "runs.csv").read_text()
    assert "online" in (tmp_path / "earlier" / "1" / "runs.csv").read_text()


def test_full_trust_resumes_a_released_sweep_and_no_other_trust_does():
    settings = {"requests": "zipf", "size_variance": 1, "request_count": 300, "rule": "online"}
    stored = json.loads((RECORDS / "sweep-0.2.0" / "sweep.json").read_text())["points"][0]["point"]
    found = [
        identity(load_scenario("town", param=f"trust={trust}", **settings))
        for trust in (1, 0, 0.5, "auto")
    ]
    assert found[0] == stored and len(set(found)) == 4


@pytest.mark.parametrize(
    ("new", "differs"),
    [
        (b'{"mean": 0.5, "low": 0.25}', False),
        (b'{"mean": 0.5, "low": 0.2500000000000001}', False),
        (b'{"mean": 0.5, "low": 0.2501}', True),
        (b'{"mean": 0.5000000000000001, "low": 0.25}', True),
        (b'{"low": 0.25, "mean": 0.5}', True),
        (b'{"mean":0.5,"low":0.25}', True),
        (b"\xff", True),
        (None, True),
    ],
)
def test_the_comparison_forgives_only_the_last_digits_of_an_interval(new, differs):
    assert bool(differences("a.json", b'{"mean": 0.5, "low": 0.25}', new)) == differs
