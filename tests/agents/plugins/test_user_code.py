"""A user's own rules and guards: loading them, trusting them, and explaining their mistakes."""

import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cachefleet
from cachefleet import Guard, InputError, Rule, load_scenario, simulate
from cachefleet.cli.main import main
from support import literal
from support.fleets import assert_equilibrium, held_in

EXAMPLES = Path(__file__).parents[3] / "examples"
RULE, GUARD = EXAMPLES / "rule.py", EXAMPLES / "guard.py"
TOWN = load_scenario("town")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def rule_file(body, name="mine.py", base="Annealing", head=""):
    text = f"import cachefleet{head}\n\nclass Mine(cachefleet.{base}):\n{body}\n\nRULE = Mine\n"
    Path(name).write_text(text)
    return name


@pytest.mark.slow
def test_the_examples_reach_an_equilibrium_and_their_parameters_count():
    scenario = load_scenario("town", rule=RULE, guard=str(GUARD), delay="1s")
    usual, calm = simulate(scenario), simulate(scenario, forget=0, param={"p": 0.1})
    assert_equilibrium(scenario, usual)
    assert calm.moves < usual.moves
    assert simulate(TOWN, guard=GUARD, p=1).moves < simulate(TOWN, rule=RULE).moves


@pytest.mark.slow
def test_a_file_a_module_and_a_class_play_the_same_run():
    Path("pack").mkdir()
    Path("pack/__init__.py").touch()
    Path("pack/Inner.py").write_text(RULE.read_text())
    by_file = simulate(TOWN, rule=RULE)
    assert simulate(TOWN, rule=f"{RULE}:Forget") == by_file
    assert simulate(TOWN, rule="pack.Inner:Forget") == by_file
    assert simulate(TOWN, rule=sys.modules["pack.Inner"].Forget) == by_file


@pytest.mark.slow
def test_a_worker_gets_the_code_without_the_files(tmp_path):
    Path("helper_of_mine.py").write_text("def pick(view):\n    return view.responder.best()\n")
    body = "    def anneal(self, view):\n        return helper_of_mine.pick(view)"
    scenario = load_scenario("town", rule=rule_file(body, head=", helper_of_mine"))
    packed, expected = pickle.dumps(scenario), simulate(scenario).to_json()
    for path in tmp_path.glob("*.py"):
        path.unlink()
    code = "import sys, pickle, cachefleet as c\n"
    code += "print(c.simulate(pickle.load(sys.stdin.buffer)).to_json())"
    assert (
        subprocess.check_output([sys.executable, "-c", code], input=packed).decode().strip()
        == expected
    )


def test_any_edit_changes_the_fingerprint_and_a_move_does_not():
    def fingerprint(rule, **settings):
        return load_scenario("town", rule=rule, **settings).fingerprint

    def in_memory(chance):
        class Mine(Rule):
            def wake(self, view):
                return None if self.random.random() < chance else ()

        return Mine

    Path("knobs.py").write_text("LIMIT = 1\n")
    body = "    def anneal(self, view):\n        return range(knobs.LIMIT)"
    first = fingerprint(rule_file(body, head=", knobs"))
    assert fingerprint(rule_file(body, "other.py", head=", knobs")) == first
    Path("knobs.py").write_text("LIMIT = 2\n")
    assert fingerprint("mine.py") != first
    assert fingerprint(in_memory(0.1)) == fingerprint(in_memory(0.1)) != fingerprint(in_memory(0.2))
    assert fingerprint(RULE) == fingerprint(RULE, forget=0.2) != fingerprint(RULE, forget=0.3)


@pytest.mark.slow
def test_a_scenario_file_or_a_record_never_loads_code(capsys):
    rule_file("    open('loaded', 'w').close()", base="Rule")
    for name in ("mine.py", "mine:Mine"):
        Path("s.toml").write_text(f'[stations]\nlayout = "grid"\n[agents]\nrule = "{name}"\n')
        with pytest.raises(InputError, match=f"add --rule {name}"):
            load_scenario("s.toml")
    assert not Path("loaded").exists()
    assert main(["simulate", "s.toml", "--rule", "mine.py", "--out", "run"]) == 0
    Path("loaded").unlink()
    assert main(["report", "run", "--no-bound"]) == 0
    assert main(["simulate", "run/scenario/scenario.toml"]) == 2
    assert not Path("loaded").exists()
    Path("mine.py").unlink()
    advice = capsys.readouterr().err.partition("add ")[2].split()
    assert main(["simulate", "run/scenario/scenario.toml", *advice, "--out", "run"]) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "line", "message"),
    [
        ("simulate", "return (0, 1, 2, 3), b''", "overfills the cache: its 4 files"),
        ("simulate", "return [200]", "returned file 200, but files are numbered from 0 to 199"),
        ("run", "return [-1]", "returned file -1"),
        ("simulate", "return ['a']", "must return file numbers"),
        ("run", "return 1 / 0", "ZeroDivisionError"),
        ("simulate", "view.responder.value(999)", "IndexError"),
    ],
)
def test_a_mistake_gets_one_message_with_station_time_and_line(command, line, message, capsys):
    body = f"    def anneal(self, view):\n        if self.step == 2:\n            {line}"
    body += "\n        return ()"
    words = [command, "--rule", rule_file(body), "--wake", "50ms", "--log-level", "warning"]
    assert main(words) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert re.match(r"cachefleet: Station s\d\d, at \d+\.\d\ds: ", first) and message in first
    assert second.endswith(f"mine.py, line 6: {line}")


def test_the_line_is_that_of_the_one_call_that_went_wrong():
    calls = []

    class NeverEvicts(Rule):
        leading, wakes, learns = True, False, False

        def start(self, responder):
            self.kept = []
            return ()

        def hear(self, view, request):
            calls.append(request)
            if request.file in self.kept:
                return self.kept
            self.kept.append(request.file)
            return self.kept  # too many

    with pytest.raises(InputError, match=r"(?s)overfills.*return self.kept  # too many$"):
        simulate(count=1, requests="zipf", rule=NeverEvicts)
    assert calls[-1] is not calls[-2]


def test_a_guards_mistake_is_explained_too():
    class Broken(Guard):
        def permits(self, gain, now):
            return self.nothing

    with pytest.raises(InputError, match=r"(?s)Station s\d\d.*AttributeError.*return self.nothing"):
        simulate(TOWN, guard=Broken)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rule": "absent.py"}, "no such file"),
        ({"rule": "absent.module:Mine"}, "no module 'absent'"),
        ({"rule": GUARD}, "doesn't set RULE"),
        ({"guard": f"{RULE}:Forget"}, "subclass of cachefleet.Guard"),
        ({"rule": 3}, "the class itself"),
        ({"rule": "robber"}, "Did you mean `robr`"),
        ({"rule": "broken.py"}, "broken.py, line 1: def"),
        ({"rule": RULE, "param": "forgot=1"}, "They have forget"),
        ({"rule": RULE, "forget": "much"}, "a value like 0.2"),
        ({"forget": 0.1}, "no setting `forget`"),
    ],
)
def test_what_cannot_be_loaded_says_why(settings, message):
    Path("broken.py").write_text("def\n")
    with pytest.raises(InputError, match=message):
        load_scenario("town", **settings)


class Fixed(Rule):
    leading = True

    def wake(self, view):
        return np.array([5, 0, view.neighbourhood.station + 10])


@pytest.mark.slow
def test_a_rule_that_stops_away_from_an_equilibrium_is_reported_soon(capsys):
    result = simulate(TOWN, rule=Fixed)
    held = held_in(TOWN, result.placements)
    assert held == [[0, 5, station + 10] for station in range(12)]
    assert (result.status, result.stopped) == ("not_converged", True)
    assert result.reason.startswith("stopped away from an equilibrium") and result.elapsed < 60
    shares, weights = literal.shares_of(TOWN.game.regions), literal.zipf(200)
    assert result.hit_probability == pytest.approx(literal.hit_probability(shares, weights, held))
    gains = [literal.best_gain(shares, weights, held, station, 3) for station in range(12)]
    assert result.equilibrium_gap == pytest.approx(max(gains))
    assert cachefleet.run(TOWN, rule=Fixed, wake="10ms", heartbeat="200ms", time_limit=120).stopped


def test_a_rule_that_keeps_leaving_an_equilibrium_is_not_called_converged():
    class Restless(Rule):
        leading = True

        def wake(self, view):
            return () if self.random.random() < 0.1 else view.responder.best()

    result = simulate(literal.CASES / "one_station.csv", rule=Restless)
    assert not result.converged and not result.stopped


@pytest.mark.slow
def test_a_rule_can_act_on_requests():
    class Latest(Rule):
        wakes = learns = False

        def hear(self, view, request):
            return [request.file]

    settings = {"requests": "zipf", "request_count": 2000, "capacity": 1}
    one = literal.CASES / "one_station.csv"
    lru = simulate(one, rule="multi-lru-one", **settings)
    assert simulate(one, rule=Latest, **settings).hit_ratio == lru.hit_ratio > 0
    with pytest.raises(InputError, match="Add --requests"):
        simulate(TOWN, rule=Latest)


@pytest.mark.slow
def test_a_compose_project_carries_the_code_and_names_it(capsys):
    assert main(["compose", "--rule", str(RULE), "--guard", str(GUARD), "--param", "p=0.5"]) == 0
    text = Path("fleet/docker-compose.yml").read_text()
    assert "${CACHEFLEET_RULE:-/scenario/rule.py}" in text
    stored = Path("fleet/scenario")
    moved = load_scenario(
        stored / "scenario.toml", rule=stored / "rule.py", guard=stored / "guard.py"
    )
    assert moved.fingerprint == load_scenario("town", rule=RULE, guard=GUARD, p=0.5).fingerprint
    capsys.readouterr()
    assert main(["simulate", "--rule", str(RULE), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == "converged"
