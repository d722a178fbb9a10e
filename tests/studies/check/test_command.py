"""The command `check`, its files, and `simulate --schedule` on them."""

import json
import shutil

import pytest

from cachefleet import InputError, check, simulate
from cachefleet.cli.main import main
from cachefleet.studies.check import bounds
from support.pages import runs_in


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def answer(capsys, code, *words):
    assert main([*words, "--json"]) == code
    return json.loads(capsys.readouterr().out)


def test_a_violation_is_saved_drawn_and_played_again(tmp_path, capsys):
    result = answer(capsys, 3, "check", "--out", "found")
    assert result == json.loads((tmp_path / "found" / "check.json").read_text())
    (page,) = runs_in(tmp_path / "found" / "harmful_move.html")
    assert page["trace"]["crossings"][0] == [2.0, 1, 1.0, 0]
    again = ("simulate", "--schedule", "found/harmful_move.schedule")
    assert answer(capsys, 0, *again, "--out", "run")["harmful_moves"] == 1
    assert answer(capsys, 0, *again, "--guard", "lock")["harmful_moves"] == 0
    stored = simulate("run/scenario/scenario.toml", schedule="run/scenario/steps.schedule")
    assert stored.harmful_moves == 1
    assert len(simulate("town", schedule="found/harmful_move.schedule").placements) == 12
    assert main(["simulate", "--schedule", "found/cycle.schedule", "--guard", "lock"]) == 0
    assert "step 4, `deliver s02 s01 placement`, no longer applies" in capsys.readouterr().out

    assert (
        answer(capsys, 0, "check", "pair", "--guard", "lock", "--out", "found")["violations"] == []
    )
    assert {path.name for path in (tmp_path / "found").iterdir()} == {"check.json", "earlier"}
    assert (tmp_path / "found" / "earlier" / "1" / "cycle.schedule").exists()


def test_a_schedule_of_ones_own_sites_and_code_can_move_but_loads_no_code(tmp_path):
    (tmp_path / "sites.csv").write_text('id,x,y\n"a ""b"" #c",0,0\nдва,50,0\n', encoding="utf-8")
    code = "from cachefleet import Guard\nclass GUARD(Guard):\n    parameters = {'p': 1}\n"
    (tmp_path / "mine.py").write_text(code)
    check("sites.csv", guard="mine.py", p=2, out="found")
    shutil.move("found", "moved")
    (tmp_path / "sites.csv").unlink()
    with pytest.raises(InputError, match="add --guard"):
        simulate(schedule="moved/harmful_move.schedule")
    assert simulate(schedule="moved/harmful_move.schedule", guard="mine.py").harmful_moves == 1
    assert simulate(schedule="moved/harmful_move.schedule", guard="lock").harmful_moves == 0


def test_anothers_file_is_never_replaced(tmp_path):
    (tmp_path / "cycle.schedule").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        check(out=tmp_path)


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        ("--losses -1", "--losses is '-1': give a whole number from 0"),
        ("--max-states 0", "--max-states"),
        ("--requests zipf", "Drop --requests"),
        ("town --count 101", "at most 100"),
    ],
)
def test_bad_input_is_named(words, problem, capsys):
    assert main(["check", *words.split()]) == 2
    assert problem in capsys.readouterr().err


def test_an_interrupt_says_what_was_covered(monkeypatch, capsys):
    spend = bounds.Budget.spend

    def interrupted(self, amount):
        if self.used > 10_000:
            raise KeyboardInterrupt
        spend(self, amount)

    monkeypatch.setattr(bounds.Budget, "spend", interrupted)
    result = answer(capsys, 130, "check", "--guard", "lock")
    assert result["status"] == "no_violation_found" and result["interrupted"]
    assert [each["status"] == "verified" for each in result["networks"]] == [True, False, False]
