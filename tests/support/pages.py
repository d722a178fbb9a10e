"""A served run, a headless browser, and what a report holds."""

import base64
import gzip
import json
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from support import literal

FORMAT_1 = Path(__file__).parents[1] / "records" / "format-1"
"""Written by release 0.1.0. Every later release must open it, so it is never regenerated."""
HOSTILE = "<img src=x onerror=alert(1)>"
PATIENCE = 90
FIXED_RULE = """
from cachefleet import Rule

class RULE(Rule):
    leading = True

    def wake(self, view):
        return [50, 51, 52]
"""


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


class Served:
    """A `cachefleet` process that has printed the address of its live page."""

    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def output(self):
        return self._log.read_text()

    @property
    def url(self):
        wait_for(lambda: "http://" in self.output or self.process.poll() is not None)
        found = re.search(r"http://127\.0\.0\.1:\d+/", self.output)
        assert found, self.output
        return found[0]

    @property
    def port(self):
        return int(self.url.rstrip("/").rpartition(":")[2])

    def ask(self, path, method="GET", body=None, **headers):
        """Return the status, headers and text of an answer."""
        request = Request(self.url + path, body, headers=headers, method=method)
        try:
            answer = build_opener(ProxyHandler({})).open(request, timeout=PATIENCE)
        except HTTPError as error:
            answer = error
        with answer:
            return answer.status, answer.headers, answer.read().decode()

    def state(self):
        return json.loads(self.ask("api/state")[2])

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(PATIENCE)


@contextmanager
def serving(folder, *words, port=0):
    """Run a command with its live page, over real MQTT."""
    command = [sys.executable, "-m", "cachefleet", *map(str, words), "--web", f"--web-port={port}"]
    log = folder / f"served-{time.monotonic_ns()}.log"
    with log.open("w") as file:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
    served = Served(process, log)
    try:
        yield served
    finally:
        if process.poll() is None:
            served.interrupt()


@contextmanager
def chromium():
    """Start the system's Chromium, or else Playwright's own, or skip the test."""
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    playwright.expect.set_options(timeout=PATIENCE * 1000)
    with playwright.sync_playwright() as driver:
        names = ("chromium", "chromium-browser", "google-chrome", driver.chromium.executable_path)
        path = next(filter(None, map(shutil.which, names)), None)
        if path is None:
            pytest.skip("there is no Chromium to test the page in")
        browser = driver.chromium.launch(executable_path=path, timeout=PATIENCE * 1000)
        yield browser
        browser.close()


@contextmanager
def another_site():
    """Serve a page of another origin on loopback, and yield its address."""

    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Blank) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def runs_in(report):
    """Return the replays that a report file holds."""
    packed = re.search(r'id="data"[^>]*>([^<]*)<', report.read_text(encoding="utf-8"))[1]
    return json.loads(gzip.decompress(base64.b64decode(packed)))


def fleets_in(run):
    """Yield each frame of a replay, with every station's figures filled in."""
    fleet = {name: {} for name in run["frames"][0]["changes"]}
    for frame in run["frames"]:
        for name, changes in frame["changes"].items():
            fleet[name].update(changes)
        yield frame | {name: list(values.values()) for name, values in fleet.items()}


def literal_local_hits(shares, weights, placements):
    """Return the hit probability of the users in each station's coverage, by the definition."""
    own = [{g: share for g, share in shares.items() if m in g} for m in range(len(placements))]
    return [literal.hit_probability(each, weights, placements) / sum(each.values()) for each in own]
