"""The commands and the code of the manual and the examples, as they stand."""

import csv
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from cachefleet import InputError, load_scenario, simulate
from cachefleet.cli.main import main

ROOT = Path(__file__).parents[2]
STEP = re.compile(r"^cat > (\S+) <<'EOF'\n((?s:.*?))^EOF$|^(.+)$", re.MULTILINE)


@pytest.fixture(autouse=True)
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])  # loading a user's file adds its folder


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(page, kinds):
    return re.findall(rf"```({kinds})\n(.*?)```", read(page), re.DOTALL)


def play(line):
    """Run a command line, and check its exit code against its comment."""
    program, *arguments = shlex.split(line, comments=True)
    assert program == "cachefleet"
    if "Ctrl-C" in line:
        arguments.remove("--watch")
        assert main([*arguments, "--web-port", "0", "--time-limit", "1s"]) == 3
    else:
        assert main(arguments) == (3 if "# exit code 3" in line else 0), line


def play_page(page, capsys):
    """Run a page's commands in order. Each block of text must be in what the last ones printed."""
    printed = ""
    for kind, text in blocks(page, "sh|text"):
        if kind == "text":
            for line in text.splitlines():
                assert " ".join(line.split()) in printed
            continue
        for name, content, line in STEP.findall(text.replace("\\\n", "")):
            if name:
                Path(name).write_text(content, encoding="utf-8")
            else:
                play(line)
        printed = " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_the_tutorial_prints_and_writes_what_it_says(capsys):
    play_page("docs/tutorial.md", capsys)
    written = re.findall(r"`(runs/[^`]+)`", read("docs/tutorial.md"))
    assert written and all(Path(name).stat().st_size for name in written)
    with Path("runs/hesitation/differences.csv").open(encoding="utf-8") as file:
        times = next(row for row in csv.DictReader(file) if row["measure"] == "converged_at")
    assert (times["p"], times["against"], times["verdict"]) == ("0.1", "0.025", "unclear")


@pytest.mark.slow
def test_the_page_on_checking_plays(capsys):
    play_page("docs/reference/checking.md", capsys)
    harm, example = (
        text.splitlines() for text in read("docs/reference/checking.md").split("```")[3::2]
    )
    assert simulate("pair", guard="lock", schedule=harm).harmful_moves == 1
    assert simulate("pair", schedule=example).harmful_moves == 1


def test_every_example_is_listed():
    listed = set(re.findall(r"^\| \[(.+?)\]", read("examples/README.md"), re.MULTILINE))
    assert listed == {path.name for path in Path("examples").glob("[a-z]*.*")}


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        *re.findall(r"`(cachefleet .*?)`", read("examples/README.md")),
        *blocks("docs/reference/extending.md", "sh")[0][1].splitlines(),
    ],
)
def test_the_commands_succeed(line):
    play(line)


@pytest.mark.slow
def test_the_example_data_is_read_in_full():
    result = simulate("examples/sites.csv", requests="examples/requests.csv", warm_up=0)
    names = [line.split(",")[0] for line in read("examples/sites.csv").splitlines()[1:]]
    assert sorted(result.placements) == sorted(names)
    assert result.requests == len(read("examples/requests.csv").splitlines()) - 1
    events = simulate("examples/events.toml").events
    assert [event.converged_after > 0 for event in events] == [True] * 3


@pytest.fixture
def rules():
    code = "\n".join(text for _, text in blocks("docs/reference/extending.md", "python"))
    Path("mine.py").write_text(code, encoding="utf-8")


def test_the_documented_rule_swaps_one_file_at_a_time_to_an_equilibrium(rules):
    result = simulate("town", rule="mine.py:OneSwap")
    held = [tuple(rank - 1 for rank in files) for files in result.placements.values()]
    assert result.converged and load_scenario("town").game.is_equilibrium(held)
    assert result.files_fetched == result.moves > 0


def test_the_documented_request_rule_is_first_in_first_out(rules):
    # Only the second `a` and the second `b` hit: `c` pushes `a` out, though it was just used.
    one = {"x": [0], "y": [0]}
    result = simulate(one, rule="mine.py:Newest", requests=list("abacba"), capacity=2, warm_up=0)
    assert result.hit_ratio == pytest.approx(2 / 6)


def test_a_scenario_that_names_an_example_does_not_load_it():
    Path("theirs.toml").write_text(
        '[stations]\nlayout = "grid"\n[agents]\nrule = "examples/rule.py"\n', encoding="utf-8"
    )
    with pytest.raises(InputError, match="add --rule"):
        simulate("theirs.toml")
