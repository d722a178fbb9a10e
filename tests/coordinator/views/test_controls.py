"""The live page's controls: who may use them, and what they do to a real fleet."""

import json
import re

import pytest

from cachefleet import InputError
from cachefleet.cli.controls import injection_for
from cachefleet.cli.main import main
from cachefleet.coordinator.views.document import live_page, report_page
from cachefleet.runtime.arguments import injection_from
from support import pages

SITES = pages.FORMAT_1 / "scenario" / "stations-file.csv"


def use(served, control, value="", body=None, **headers):
    """Ask as the page does, but for these headers. Return the status and the text."""
    usual = {"Origin": served.url.rstrip("/"), "Content-Type": "application/json"}
    given = {name: text for name, text in (usual | headers).items() if text is not None}
    body = body or json.dumps({"control": control, "value": value}).encode()
    return served.ask("api/control", "POST", body, **given)[::2]


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """A fleet on the private broker that needs nothing installed."""
    words = ("run", SITES, "--broker=embedded", "--wake=50ms", "--watch", "--web-controls")
    with pages.serving(tmp_path_factory.mktemp("controls"), *words) as served:
        pages.wait_for(lambda: served.state()["verdict"]["kind"] == "converged")
        yield served
    assert "Traceback" not in served.output


def test_a_control_means_what_the_option_of_inject_does():
    for control, value in {"delay": "exp:2s", "loss": "0", "fail": "a", "recover": "b"}.items():
        assert injection_for(control, value) == injection_from({control: value})
    for control in ("restart", "reset"):
        assert injection_for(control, "") == injection_from({control: True})
    assert injection_for("fail", "Mast 1, north").fleet.fail == ("Mast 1, north",)


@pytest.mark.parametrize(
    ("control", "value", "words"),
    [
        ("delay", "soon", "Delay is 'soon': write a duration"),
        ("delay", "", "Delay is '': write a duration"),
        ("loss", "2", "Loss is '2': it must be less than or equal to 1"),
        ("partition", "s01", "no control 'partition'"),
    ],
)
def test_bad_input_is_explained(control, value, words):
    with pytest.raises(InputError, match=words):
        injection_for(control, value)


def test_the_page_cannot_make_the_coordinator_read_a_file(tmp_path):
    (tmp_path / "ping.csv").write_text("delay_ms\n5\n7\n")
    with pytest.raises(InputError, match="can't name a file"):
        injection_for("delay", f" FILE:{tmp_path / 'ping.csv'}")


def test_the_report_has_no_controls():
    assert "controls" not in report_page([], "")
    assert live_page()[1].endswith("frame-ancestors 'none'")


@pytest.mark.slow
def test_only_the_page_itself_may_inject(fleet):
    ours, rebound = f"127.0.0.1:{fleet.port}", f"rebound.example:{fleet.port}"
    for origin in (None, "null", "http://127.0.0.1:1", f"http://{ours}.example", ours):
        assert use(fleet, "delay", "9s", Origin=origin)[0] == 403
    assert use(fleet, "delay", "9s", Host=rebound, Origin=f"http://{rebound}")[0] == 403
    for kind in ("text/plain", "text/plain; application/json", "multipart/form-data"):
        assert use(fleet, "delay", "9s", **{"Content-Type": kind})[0] == 415
    assert use(fleet, "delay", "9s" + " " * 5000)[0] == 413
    for body in (b"{", b"[]", b"\xff", b'{"control": "delay", "value": 9}', b"[" * 4000):
        assert use(fleet, "", body=body)[0] == 400
    assert fleet.ask("api/control")[0] == fleet.ask("api/control", "OPTIONS")[0] == 405
    for path in ("", "api/state", "metrics", "healthz"):
        assert fleet.ask(path, "POST")[0] == 405

    assert use(fleet, "fail", "nobody") == (400, "Can't fail: the run has no station 'nobody'.")
    # Faults add up, so this would show any that had got through.
    assert use(fleet, "loss", "0") == (200, "In force: loss=0.0.")


@pytest.mark.slow
def test_the_option_serves_the_page_unless_that_is_turned_off(capsys):
    words = ("run", "--count=2", "--wake=10ms", "--no-bound", "--web-controls", "--web-port=0")
    for more, served in (((), True), (("--no-web",), False)):
        assert main([*words, *more]) == 0
        assert ("live page:" in capsys.readouterr().out) == served


@pytest.mark.slow
def test_every_control_works_with_the_mouse(fleet):
    with pages.chromium() as browser:
        from playwright.sync_api import expect

        page, errors = browser.new_page(viewport={"width": 360, "height": 740}), []
        page.on("pageerror", errors.append)
        page.goto(fleet.url)
        note, settings = page.locator("#controls-note"), page.locator("#settings")

        def press(name, answer):
            page.get_by_role("button", name=name, exact=True).click()
            expect(note).to_contain_text(answer)

        press("300ms", "nothing will show until you press Restart")
        expect(page.locator(".urged")).to_have_text("Restart")
        expect(page.locator("#controls [aria-pressed=true]")).to_have_text(["300ms", "0"])
        press("0.1", "delay=300ms loss=0.1")
        press("Restart", "every cache starts again")
        press("Reset faults", "own faults")
        expect(settings).to_contain_text("delay 0")

        page.get_by_label("Another delay").fill(pages.HOSTILE)
        page.keyboard.press("Enter")
        expect(note).to_contain_text(f"Delay is '{pages.HOSTILE}'")

        x, y = page.evaluate("dashboard.map.points[0]")
        page.locator("#map").click(position={"x": x, "y": y})
        press("Fail", f"{pages.HOSTILE} fails")
        expect(page.locator("#station-state")).to_contain_text("offline")
        press("Recover", f"{pages.HOSTILE} returns")
        expect(page.locator("#station-state")).to_have_text(re.compile("^settled"))
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert errors == []
