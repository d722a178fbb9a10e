"""The live page and the report, in headless Chromium."""

import json
import re
import shutil
import subprocess
import sys

import pytest

from cachefleet import simulate
from cachefleet.cli.main import main
from cachefleet.coordinator.result import SCORES
from cachefleet.coordinator.views.fold.request_history import PAGE_KEYS
from support import pages

pytestmark = pytest.mark.slow

expect = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed").expect
SITES = pages.FORMAT_1 / "scenario" / "stations-file.csv"
BLUE_PIXELS = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((red, i) => i % 4 === 0 && red < 9 && Math.abs(data[i + 2] - 178) < 9).length;
}"""


@pytest.fixture(scope="module")
def browser():
    with pages.chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    """A page that fails its test on any console error, script error or dialog."""
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    opened = context.new_page()
    opened.set_default_timeout(pages.PATIENCE * 1000)
    opened.problems = problems = []
    opened.on("console", lambda line: line.type == "error" and problems.append(line.text))
    opened.on("pageerror", lambda error: problems.append(error.stack))
    opened.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    yield opened
    context.close()
    assert problems == []


def forgive_the_lost_connection(page):
    page.goto("about:blank")
    page.problems[:] = [problem for problem in page.problems if "net::ERR_" not in problem]


def click_station(page, dashboard, number):
    x, y = pages.wait_for(lambda: page.evaluate(f"{dashboard}.map.points?.[{number}]"))
    page.locator("#map").click(position={"x": x, "y": y})


def test_the_live_page_follows_a_real_run(page, tmp_path):
    # Nobody hears anybody until the loss is lifted, so the page can't miss the first moves.
    fleet = ("run", SITES, "--run-id=default", "--watch", "--loss=1")
    with pages.serving(tmp_path, *fleet, "--wake=100ms", "--heartbeat=500ms") as served:
        page.goto(served.url)
        expect(page.locator("#hit")).to_have_text("0.3119")
        expect(page.locator("#source")).to_have_text("Live")
        expect(page.locator("#verdict-detail")).to_contain_text("Waiting for 5 stations")
        points = page.evaluate("state.chart.curve.length")

        broker = re.search(r"mqtt://\S+", served.output)[0]
        inject = ["cachefleet", "inject", "--broker", broker, "--loss=0"]
        subprocess.run([sys.executable, "-m", *inject], check=True)
        expect(page.locator("#verdict-title")).to_have_text("Converged")
        state = served.state()
        expect(page.locator("#hit")).to_have_text(f"{state['hit']:.4f}")
        assert state["hit"] > 0.312 and page.evaluate("state.chart.curve.length") > points
        pages.wait_for(lambda: page.locator("#chart canvas").evaluate(BLUE_PIXELS) > 300)
        expect(page.locator("#panel")).to_contain_text("injected: loss=0")

        click_station(page, "dashboard", 0)
        expect(page.locator("#station-name")).to_have_text(f"Station {pages.HOSTILE}")
        files = page.locator("#station-files button")
        expect(files).to_have_text(list(map(str, state["files"][0])))
        expect(page.locator("#station-view")).to_contain_text("by its last report: fresh")
        files.first.click()
        holders = sum(state["files"][0][0] in held for held in state["files"])
        expect(page.locator("#holders")).to_contain_text(f"held by {holders} station")
        page.locator("#station-neighbours button", has_text="</script>$x$").click()
        expect(page.locator("#station-neighbours")).to_contain_text(pages.HOSTILE)
        assert page.locator("img").count() == 0
        page.goto("about:blank")


def test_the_page_gets_the_last_word_and_finds_the_next_run(page, tmp_path):
    with pages.serving(tmp_path, "run", "--loss=1", "--watch") as first:
        page.goto(first.url)
        expect(page.locator("#verdict-title")).to_have_text("Still moving")
        first.process.kill()
        first.process.wait()
        expect(page.locator("#source")).to_contain_text("No connection")
    with pages.serving(tmp_path, "run", "torus", "--loss=1", "--watch", port=first.port) as second:
        expect(page.locator("#name")).to_have_text("torus")
        expect(page.locator("#states")).to_contain_text("16 moving")
        assert second.interrupt() == 3
    expect(page.locator("#source")).to_have_text("Run ended")
    expect(page.locator("#verdict-title")).to_have_text("Not converged")
    click_station(page, "dashboard", 5)
    expect(page.locator("#station-moves")).to_have_text("none")
    forgive_the_lost_connection(page)


def test_a_fleet_that_serves_requests_is_shown_live_and_replayed(page, tmp_path):
    fleet = ("run", "--requests=shot-noise", "--rule=online", "--run-id=default", "--watch")
    with pages.serving(tmp_path, *fleet, "--out", tmp_path / "run") as served:
        page.goto(served.url)
        expect(page.locator("#verdict-title")).to_have_text("Serving")
        broker = re.search(r"mqtt://\S+", served.output)[0]
        inject = ["cachefleet", "inject", "--broker", broker, "--delay=3s"]
        subprocess.run([sys.executable, "-m", *inject], check=True)
        expect(page.locator("#settings .changed")).to_have_text("delay 3s")
        click_station(page, "dashboard", 0)
        expect(page.locator("#station-moves")).to_contain_text("took")
        metrics = served.ask("metrics")[2]
        assert "\ncachefleet_hit_ratio 0." in metrics and '{state="serving"} 12' in metrics
        assert not re.search("probability|bound|converged|harmful", metrics)
        page.goto("about:blank")

    assert main(["report", str(tmp_path / "run")]) == 0
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    page.goto((tmp_path / "run" / "report.html").as_uri())
    expect(page.locator("#hit")).to_have_text(f"{result['hit_ratio']:.4f}")
    expect(page.locator("#settings")).to_contain_text("delay 3s")
    page.locator("#chart").hover()
    assert not re.search("(?i)converge|bound|popular|probability", page.inner_text("main"))
    page.locator("#slider").press("Home")
    expect(page.locator("#settings")).to_contain_text("delay 0")


def test_a_report_replays_offline(page, tmp_path):
    assert main(["report", str(pages.FORMAT_1), "--out", str(tmp_path)]) == 0
    result = json.loads((pages.FORMAT_1 / "result.json").read_text())
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.context.set_offline(True)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#verdict-title")).to_have_text("Converged")
    expect(page.locator("#hit")).to_have_text(f"{result['hit_probability']:.4f}")
    click_station(page, "report.dashboard", 0)
    expect(page.locator("#station-name")).to_have_text(f"Station {pages.HOSTILE}")
    final_files = list(map(str, result["placements"][pages.HOSTILE]))
    expect(page.locator("#station-files button")).to_have_text(final_files)
    expect(page.locator("#station-moves li").first).to_contain_text("took")

    page.locator("#slider").fill("55")
    expect(page.locator("#states")).to_contain_text("1 offline")
    page.locator("#slider").press("Home")
    expect(page.locator("#station-files button")).to_have_text(["1", "2", "3"])
    expect(page.locator("#station-moves")).to_have_text("none")
    page.locator("#slider").press("ArrowRight")
    expect(page.locator("#clock")).not_to_have_text("0.00s")
    page.locator("#slider").fill("99")
    page.locator("#play").click()
    expect(page.locator("#play")).to_have_text("Replay")
    expect(page.locator("#station-files button")).to_have_text(final_files)
    page.locator("#slider").press("Home")
    page.locator("#slider").press("End")
    expect(page.locator("#verdict-title")).to_have_text("Converged")
    assert page.locator("img").count() == 0
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [page.url]


def test_runs_are_overlaid_and_fit_a_phone(page, tmp_path):
    hostile = shutil.copytree(pages.FORMAT_1, tmp_path / pages.HOSTILE)
    (hostile / "events.jsonl").write_text("")
    assert main(["report", str(pages.FORMAT_1), str(hostile), "--out", str(tmp_path)]) == 0
    page.set_viewport_size({"width": 360, "height": 700})
    page.emulate_media(color_scheme="dark")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#runs td[data-kind]")).to_have_text(["Converged", "Not converged"])
    expect(page.locator("#chart-legend")).to_contain_text(pages.HOSTILE)
    page.locator("#log-time").check()
    page.locator("#chart").hover()
    expect(page.locator("#chart .tip")).to_contain_text(re.compile(r"format-1: 0\.\d{4}"))
    page.locator("#runs input").last.check()
    expect(page.locator("#states")).to_contain_text("6 missing")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator("img").count() == 0


def test_a_report_leads_with_an_oscillating_runs_mean(page, tmp_path):
    runs = [str(tmp_path / name) for name in ("none", "lock")]
    for run in runs:
        main(["simulate", "--delay=10s", "--time-limit=200s", "--guard", run[-4:], "--out", run])
    assert main(["report", *runs, "--out", str(tmp_path)]) == 0
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#hit")).to_have_text("0.3004")
    expect(page.locator("#hit-note")).to_have_text("3.7% below most popular")
    expect(page.locator("#runs")).to_contain_text("0.3004 (mean over time)")
    page.locator("#runs input").last.check()
    expect(page.locator("#hit-name")).to_have_text("Hit probability")


def test_the_grid_and_the_message_chart_answer_to_clicks(page, tmp_path):
    main(["simulate", "town", "--delay=1s", "--trace", "--no-bound", f"--out={tmp_path}"])
    assert main(["report", str(tmp_path), "--no-bound"]) == 0
    page.goto((tmp_path / "report.html").as_uri())
    note = page.locator("#sequence-note")
    expect(note).to_contain_text("Moves cross")
    opening = note.inner_text()
    page.click("#crossing")
    expect(note).not_to_have_text(opening)
    page.select_option("#lifeline", index=1)
    expect(page.locator("#lifelines button")).to_have_count(3)
    page.locator("#grid").click(position={"x": 60, "y": 30})
    expect(page.locator("#station-name")).to_contain_text("Station s")


def test_the_live_page_shows_a_rule_that_has_stopped(page, tmp_path):
    (rule := tmp_path / "fixed.py").write_text(pages.FIXED_RULE)
    fleet = ("run", "town", "--rule", rule, "--watch", "--wake=10ms", "--heartbeat=200ms")
    with pages.serving(tmp_path, *fleet) as served:
        page.goto(served.url)
        expect(page.locator("#verdict-title")).to_have_text("Stopped away from an equilibrium")
        expect(page.locator("#states")).to_contain_text("12 stopped")
        expect(page.locator("#grid-note")).to_contain_text("3 files held")
        assert 'cachefleet_stations{state="stopped"} 12.0' in served.ask("metrics")[2]
        forgive_the_lost_connection(page)


def test_a_report_of_requests_shows_every_ratio_of_each_run(page, tmp_path):
    settings = {"requests": "zipf", "size_variance": 1, "request_count": 1500}
    results = [simulate(rule=rule, out=tmp_path / rule, **settings) for rule in ("online", "robr")]
    assert (
        main(["report", str(tmp_path / "online"), str(tmp_path / "robr"), f"--out={tmp_path}"]) == 0
    )
    page.goto((tmp_path / "report.html").as_uri())
    for number, result in enumerate(results):
        row = page.locator("#runs tbody tr").nth(number)
        row.locator("input").check()
        for measure in SCORES:
            figure = f"{getattr(result, measure.name):.4f}"
            expect(page.locator(f"#{PAGE_KEYS[measure.name]}")).to_have_text(figure)
            expect(page.locator(".figures")).to_contain_text(f"Scored {measure.label}")
            expect(row).to_contain_text(figure)
    page.locator("#find").fill("s03")
    served = f"{results[1].hits_served['s03']} of them served by this station"
    expect(page.locator("#station-requests")).to_contain_text(served)
    expect(page.locator("#chart-legend")).to_contain_text("warm-up, not scored")
    page.locator("#slider").fill("5")
    expect(page.locator("#hit-name")).to_have_text("Recent hit ratio")


def test_the_live_page_follows_large_caches_by_their_changes(page, tmp_path):
    fleet = ("run", SITES, "--requests=zipf", "--rule=online", "--capacity=80", "--files=2000")
    answers = []
    page.on("response", lambda answer: "api/files" in answer.url and answers.append(answer))
    with pages.serving(tmp_path, *fleet, "--watch", "--request-rate=400") as served:
        page.goto(served.url)
        pages.wait_for(
            lambda: (
                page.evaluate("state?.traffic.played")
                and page.evaluate("state.traffic.played") > 1500
            )
        )
        assert served.state()["files"] is None
        changes = [answer.json().get("changes") for answer in answers[:]]
        assert sum(map(bool, changes)) >= 2

        def agree():
            whole = json.loads(served.ask(f"api/files/{10**12}")[2])
            held = page.evaluate("held")
            return held["serial"] == whole["serial"] and (held["lists"], whole["files"])

        shown, true = pages.wait_for(agree)
        assert shown == true and max(map(len, true)) == 80
        expect(page.locator("#grid-note")).to_contain_text("files held")
        forgive_the_lost_connection(page)
