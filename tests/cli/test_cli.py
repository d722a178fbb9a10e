import asyncio
import json
import os
import re
import signal
import subprocess
import sys

import psutil
import pytest

from cachefleet import Result
from cachefleet.broker.local import local_broker
from cachefleet.cli.main import COMMANDS, main
from support import literal
from support.mqtt import both_brokers, cli, process, read_events, until
from support.ports import free_port

SMALL = literal.REFERENCE / "small-8.csv"


@pytest.fixture
def call(capsys):
    def call(*words):
        code = main(list(map(str, words)))
        return code, *capsys.readouterr()

    return call


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"cachefleet {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run --radius -5", "--radius"),
        ("run --capacity 201", "more than the catalogue's 200 files"),
        ("run nowhere.csv", "nowhere.csv: no such file"),
        ("run --dealy 1s", "Did you mean --delay?"),
        ("run --delay fast", "--delay is 'fast'"),
        ("run --broker http://x", "mqtt://host:1883"),
        ("simulate --follow s99", "no station 's99'"),
        ("agent --broker mqtt://127.0.0.1:1", "--station ID or --shard"),
        ("agent --broker mqtt://127.0.0.1:1 --shard 5/4", "I from 1 to N"),
        ("coordinator", "--broker is missing"),
        ("inject --broker mqtt://127.0.0.1:1 --loss 2", "--loss"),
    ],
)
def test_bad_input_gets_one_message_and_code_2(call, words, message):
    code, _, error = call(*words.split())
    assert code == 2 and message in error and error.count("\n") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["run", "coordinator --connect-timeout 0", "agent --station s01 --connect-timeout 0"]
)
def test_an_unreachable_broker_gets_one_message_and_code_1(command):
    done = cli(*command.split(), "--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert done.returncode == 1
    assert (
        done.stderr.startswith("cachefleet: Can't reach the broker")
        and done.stderr.count("\n") == 1
    )


@pytest.mark.slow
def test_an_option_beats_the_environment_which_beats_the_file(call, monkeypatch, tmp_path):
    (tmp_path / "s.toml").write_text('[stations]\nlayout = "grid"\n[agents]\ncapacity = 1\n')

    def capacity(*words):
        _, out, _ = call("simulate", tmp_path / "s.toml", "--json", *words)
        return len(json.loads(out)["placements"]["s01"])

    monkeypatch.setenv("CACHEFLEET_CAPACITY", "")
    assert capacity() == 1
    monkeypatch.setenv("CACHEFLEET_CAPACITY", "2")
    assert (capacity(), capacity("--capacity", 4)) == (2, 4)
    monkeypatch.setenv("CACHEFLEET_CAPACITY", "many")
    assert "CACHEFLEET_CAPACITY is 'many'" in call("simulate")[2]


@pytest.mark.slow
def test_a_followed_log_tells_what_moved_and_why(call, tmp_path):
    (tmp_path / "two.csv").write_text("id,x,y\na,0,0\nb,0,0\n")
    words = ("simulate", tmp_path / "two.csv", "--rule", "rrbr", "--follow", "a")
    gain = sum(literal.zipf(200)[3:6])
    out = call(*words)[1]
    assert f"dropped 1, 2, 3  took 4, 5, 6  gain +{gain:.5f}  after news from b" in out
    assert not re.search(r"s  b |idle", out)
    assert "idle" in call(*words, "--log-level", "debug")[1]
    entries = [json.loads(line) for line in call(*words, "--log-format", "json")[1].splitlines()]
    assert [entry["event"] for entry in entries] == ["input:", "online", "moved", "result"]
    assert (entries[2]["took"], entries[2]["because"]) == ([4, 5, 6], ["b"])


@pytest.mark.slow
def test_a_second_run_keeps_the_first_record_and_a_record_can_be_rerun(call, tmp_path):
    first = call("simulate", SMALL, "--json", "--out", tmp_path, "--delay", "exp:100ms")[1]
    again = call("simulate", tmp_path / "scenario" / "scenario.toml", "--json", "--out", tmp_path)[
        1
    ]
    assert first == again == (tmp_path / "earlier" / "1" / "result.json").read_text()
    assert (tmp_path / "logs" / "s08.log").read_text().count("online") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("simulate", SMALL, "--count", 30), "--count has no effect"),
        (("simulate", SMALL, "--radius", 0.5), "no two stations overlap"),
        (("simulate", "--loss", 1), "total loss"),
        (("simulate", "--anneal-wakes", 9), "--anneal-wakes has no effect under the rule robr"),
        (("simulate", "--rule", "dsa", "--ssa-p", 0.9), "--ssa-p has no effect under the rule dsa"),
        (("simulate", "--delay", 10, "--time-limit", 50), " as a mean over time"),
        (("sweep", SMALL, "--vary", "count=5,9", "--seeds", 1), "some rows: --count has no effect"),
    ],
)
def test_what_could_mislead_is_pointed_out(call, words, message, tmp_path):
    assert message in "".join(call(*words, "--out", tmp_path)[1:])


def test_a_rules_own_settings_draw_no_warning(call):
    code, out, error = call("simulate", "--rule", "ssa", "--ssa-p", 0.9, "--anneal-wakes", 9)
    assert code == 0 and "no effect" not in out + error


def test_a_misspelt_variable_is_pointed_out(call, monkeypatch):
    monkeypatch.setenv("CACHEFLEET_GAURD", "lock")
    monkeypatch.setenv("CACHEFLEET_SEEDS", "3")
    expected = "cachefleet: CACHEFLEET_GAURD is ignored. Did you mean CACHEFLEET_GUARD?\n"
    assert call("inspect")[2] == expected


@pytest.mark.slow
def test_any_name_gets_through_an_ascii_pipe(tmp_path, monkeypatch):
    (tmp_path / "sites.csv").write_text("id,x,y\n東京,0,0\nb,0,0\n", encoding="utf-8")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = cli("simulate", tmp_path / "sites.csv", "--json", encoding="utf-8")
    assert list(json.loads(done.stdout)["placements"]) == ["東京", "b"]
    assert r"\u6771\u4eac" in cli("simulate", tmp_path / "sites.csv", "--follow", "東京").stdout


@pytest.mark.slow
def test_a_fleet_that_keeps_moving_ends_with_code_3():
    done = cli("run", SMALL, "--wake", "5ms", "--delay", "200ms", "--time-limit", "5s", "--json")
    result = Result.model_validate_json(done.stdout)
    assert (done.returncode, result.status, result.converged_at) == (3, "not_converged", None)
    assert result.reason.startswith("still moving") and result.harmful_moves > 0
    assert "not converged: still moving" in done.stderr


@pytest.mark.slow
@both_brokers
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
async def test_an_ended_run_leaves_a_record_and_no_process(kind, ending, tmp_path):
    words = (
        "run",
        SMALL,
        "--broker",
        kind,
        "--wake",
        "20ms",
        "--delay",
        "300ms",
        "--out",
        tmp_path,
    )
    with process(*words, "--log-level", "warning", start_new_session=True) as run:
        await until(lambda: "move" in [event["event"] for event in read_events(tmp_path)])
        (broker,) = psutil.Process(run.pid).children(recursive=True)
        os.killpg(run.pid, ending)
        _, errors = run.communicate(timeout=60)

    def has_ended():
        try:
            return broker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    await until(has_ended)
    assert (run.returncode, errors) == (3 if ending == signal.SIGINT else -ending, "")
    result = Result.model_validate_json((tmp_path / "result.json").read_text())
    assert (result.status, result.reason) == ("not_converged", "interrupted")


@pytest.mark.slow
async def test_shards_in_separate_processes_make_one_fleet():
    async with local_broker("embedded") as broker:
        common = ("town", "--broker", broker, "--wake", "50ms", "--heartbeat", "500ms")
        with (
            process("agent", *common, "--shard", "1/2") as first,
            process("agent", *common, "--shard", "2/2"),
        ):
            done = await asyncio.to_thread(
                cli, "coordinator", *common, "--json", "--time-limit", "100s"
            )
            first.terminate()
            assert first.wait(60) == 0
    assert done.returncode == 0
    assert len(json.loads(done.stdout)["placements"]) == 12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("cli.main", "numpy pydantic asyncio"),
        ("cli.commands.agent", "scipy highspy matplotlib aiohttp shapely pyproj amqtt openpyxl"),
    ],
)
def test_heavy_libraries_stay_out(module, unwanted):
    code = f"import sys, cachefleet.{module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not set(unwanted.split()) & set(loaded.stdout.split())
