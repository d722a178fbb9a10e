"""The server, on a real fleet."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from prometheus_client.parser import text_string_to_metric_families

from cachefleet import load_scenario
from cachefleet.cli.main import main
from support import literal, pages

pytestmark = pytest.mark.slow

SCENARIO = """
[stations]
file = "{sites}"
[agents]
wake = "50ms"
[[events]]
at = "1s"
fail = "s02"
promote = ["50"]
"""


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """A fleet that has converged after a failure and a popularity shift, and stays alive."""
    path = tmp_path_factory.mktemp("web") / "scenario.toml"
    path.write_text(SCENARIO.format(sites=(literal.REFERENCE / "small-8.csv").as_posix()))
    with pages.serving(path.parent, "run", path, "--watch") as served:
        pages.wait_for(lambda: served.state()["verdict"]["kind"] == "converged")
        served.scenario = load_scenario(path)
        yield served


def test_a_late_visitor_gets_the_whole_run_with_the_right_figures(fleet):
    state, zipf = fleet.state(), literal.zipf(200)
    weights = [*zipf[1:50], zipf[0], *zipf[50:]]
    shares = literal.shares_of(fleet.scenario.game.regions)
    held = [[rank - 1 for rank in files] for files in state["files"]]
    assert held[1] == [] and state["states"] == ["settled", "offline", *["settled"] * 6]
    assert state["hit"] == pytest.approx(literal.hit_probability(shares, weights, held))
    local = pages.literal_local_hits(shares, weights, held)
    assert state["local"] == pytest.approx(local, abs=5.1e-5)
    chart = state["chart"]
    assert len(chart["curve"]) > state["moves"] > 0
    assert chart["curve"][-1][1] == pytest.approx(state["hit"])
    assert {"fault", "offline", "converged"} <= {mark["kind"] for mark in chart["marks"]}
    live = literal.hit_probability(shares, weights, [[49, 0, 1] if own else [] for own in held])
    popular = [level["popular"] for level in chart["levels"]]
    assert [popular[0], popular[-1]] == pytest.approx([sum(zipf[:3]), live])
    assert chart["levels"][-1]["bound"] > state["hit"]
    assert json.loads(fleet.ask("api/station/0")[2])["view"] == {"stale": 0, "age": 0}


def test_health_and_metrics(fleet):
    assert fleet.ask("healthz")[::2] == (200, '{"status": "ok"}')
    _, headers, text = fleet.ask("metrics")
    assert headers["Content-Type"].startswith("text/plain; version=0.0.4")
    values = {
        (sample.name.removeprefix("cachefleet_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    state = fleet.state()
    assert values["hit_probability",] == state["hit"]
    assert values["moves_total",] == state["moves"]
    assert (values["converged",], values["oscillating",]) == (1, 0)
    assert (values["stations", "settled"], values["stations", "offline"]) == (7, 1)


def test_it_is_read_only_and_answers_only_to_its_own_name(fleet):
    for path in ("", "api/state", "metrics"):
        assert fleet.ask(path, "POST")[0] == 405
        assert fleet.ask(path, Host=f"localhost:{fleet.port}")[0] == 200
        assert fleet.ask(path, Host="localhost.example")[0] == 403
    assert fleet.ask("api/station/8")[0] == fleet.ask("api/station/-1")[0] == 404
    assert fleet.ask("api/control", "POST")[0] == 404
    assert "controls" not in json.loads(fleet.ask("api/scene")[2])
    policy = fleet.ask("")[1]["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy


def test_stalled_browsers_hold_up_neither_the_verdict_nor_the_exit(tmp_path):
    with pages.serving(tmp_path, "run", "--wake=100ms", "--watch") as served, ExitStack() as stack:
        for request in (b"GET /api/sta", b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n" * 300, b"?"):
            stalled = stack.enter_context(socket.create_connection(("127.0.0.1", served.port)))
            stalled.sendall(request)
        pages.wait_for(lambda: served.state()["verdict"]["kind"] == "converged")
        assert served.interrupt() == 0
    assert "Traceback" not in served.output and "\x1b" not in served.output


def test_health_fails_while_there_is_no_broker(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        broker = f"mqtt://127.0.0.1:{unused.getsockname()[1]}"
        words = ("coordinator", "--broker", broker, "--connect-timeout=never")
        with pages.serving(tmp_path, *words) as served:
            assert served.ask("healthz")[0] == 503
            assert served.state()["verdict"]["title"] == "No broker"


def test_a_busy_port_is_explained_and_costs_no_record(tmp_path, capsys, monkeypatch):
    (tmp_path / "run.json").write_text("an earlier run")
    monkeypatch.setenv("CACHEFLEET_WEB", "true")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setenv("CACHEFLEET_WEB_PORT", str(taken.getsockname()[1]))
        assert main(["run", "--out", str(tmp_path)]) == 1
    assert "Choose another --web-port" in capsys.readouterr().err
    assert (tmp_path / "run.json").read_text() == "an earlier run"
    assert main(["run", "--web-port", "70000"]) == 2


def test_heavy_libraries_are_imported_only_when_used():
    code = """
import sys
from cachefleet.cli.commands import coordinator, run
assert not {"aiohttp", "rich.live", "matplotlib", "prometheus_client", "scipy"} & set(sys.modules)
sys.modules["scipy"] = sys.modules["matplotlib"] = None
from cachefleet.cli.main import main
sys.exit(main(["run", "--web", "--web-port=0", "--wake=50ms"]))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
