"""Driving a Compose project, and judging its verdicts without the coordinator's help."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from collections import Counter
from functools import cache, cached_property
from urllib.parse import unquote

import pytest
import shapely
from pyproj import Proj

from cachefleet.coordinator.record.reader import StoredRun
from cachefleet.coordinator.views.sequence.excerpt import excerpt_of
from support import literal
from support.ports import free_port

IMAGES = {
    "CACHEFLEET_PYTHON_IMAGE": "cachefleet-stand-in-python",
    "CACHEFLEET_MOSQUITTO_IMAGE": "cachefleet-stand-in-mosquitto",
}
_PATIENCE = 120
# The check cuts polygons where the product integrates arcs.
_POLYGON_ERROR = 5e-6


def succeeds(*command):
    found = shutil.which(command[0])
    return bool(found) and subprocess.run(command, capture_output=True).returncode == 0


@cache
def compose_command():
    """Return how Compose is called here, or None."""
    commands = (("docker", "compose"), ("docker-compose",))
    return next((command for command in commands if succeeds(*command, "version")), None)


def docker(*words):
    done = subprocess.run(["docker", *words], capture_output=True, text=True, timeout=_PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def clean_environment():
    prefixes = ("CACHEFLEET_", "COMPOSE_")
    return {name: value for name, value in os.environ.items() if not name.startswith(prefixes)}


def generate(folder, *words, **environment):
    """Run `cachefleet compose` in a folder, and return the project's own."""
    command = [sys.executable, "-m", "cachefleet", "compose", *words]
    env = clean_environment() | environment
    # The tightest umask, which the containers' users must be able to live with.
    subprocess.run(command, cwd=folder, env=env, umask=0o077, check=True)
    return folder / "fleet"


class Fleet:
    """A project folder under a name of its own, on free ports. Leaving it takes it down."""

    patience = _PATIENCE

    def __init__(self, folder, image, scenario, **settings):
        self.folder, self.image, self.scenario = folder, image, scenario
        self.name = f"cachefleet-test-{secrets.token_hex(4)}"
        self.record = folder / "runs" / "compose"
        self.settings = {"wake": "200ms", "broker_port": 0, "web_port": free_port()} | settings

    @cached_property
    def _shares(self):
        sites = self.scenario.network.sites
        x, y = sites.x.tolist(), sites.y.tolist()
        if sites.geographic:
            x, y = Proj(proj="aeqd", lon_0=x[0], lat_0=y[0], ellps="WGS84")(x, y)
        discs = shapely.buffer(shapely.points(x, y), float(sites.radius[0]), quad_segs=256)
        # All cuts at once: one at a time, a dense network leaves slivers that GEOS can't handle.
        edges = shapely.get_parts(shapely.union_all(shapely.boundary(discs)))
        shapely.prepare(discs)
        areas = Counter()
        for face in shapely.get_parts(shapely.polygonize(edges)):
            if covering := shapely.contains(discs, face.point_on_surface()).nonzero()[0].tolist():
                areas[frozenset(covering)] += face.area
        total = areas.total()
        return {group: area / total for group, area in areas.items()}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.compose("down", "--volumes", "--remove-orphans", "--timeout", "0")

    def compose(self, *words, check=True):
        # `docker compose` would build the session's image again at every `up`.
        if words[0] == "up" and succeeds("docker", "image", "inspect", self.image):
            words = ("up", "--no-build", *words[1:])
        given = {f"CACHEFLEET_{name.upper()}": str(value) for name, value in self.settings.items()}
        done = subprocess.run(
            [*compose_command(), "--ansi", "never", "--project-name", self.name, *words],
            cwd=self.folder,
            env=clean_environment()
            | IMAGES
            | given
            | {"CACHEFLEET_IMAGE": self.image, "COMPOSE_HTTP_TIMEOUT": "300"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=500,
        )
        assert not check or done.returncode == 0, done.stdout[-5000:] + done.stderr[-5000:]
        return done

    def container(self, service):
        labels = (f"project={self.name}", f"service={service}", "oneoff=False")
        return docker("ps", "-aq", *(f"--filter=label=com.docker.compose.{one}" for one in labels))

    def address(self, service, port):
        return docker("port", self.container(service), str(port))

    @property
    def page(self):
        return f"http://127.0.0.1:{self.settings['web_port']}/"

    def message_chart(self):
        """Return what the report would chart of the record as it stands."""
        return excerpt_of(StoredRun(self.record))

    def log(self, service):
        command = ["docker", "logs", self.container(service)]
        return subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)

    def process_status(self, service):
        """Return /proc's status of the process that the container's init has started."""
        script = "cat /proc/$(cut -d' ' -f1 /proc/1/task/1/children)/status"
        lines = docker("exec", self.container(service), "sh", "-c", script).splitlines()
        return {key: value.split() for key, _, value in (line.partition(":") for line in lines)}

    def peak_memory(self, service):
        """Return the most bytes that the service's process has had resident."""
        return int(self.process_status(service)["VmHWM"][0]) * 1024

    def in_broker(self, *command):
        command = ["docker", "exec", self.container("broker"), *command]
        return subprocess.run(command, capture_output=True, text=True, timeout=_PATIENCE)

    def events(self):
        lines = (self.record / "events.jsonl").read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines]

    def result(self):
        return json.loads((self.record / "result.json").read_text())

    def wait_for(self, what, condition):
        deadline = time.monotonic() + self.patience
        while time.monotonic() < deadline:
            try:
                if outcome := condition():
                    return outcome
            except FileNotFoundError:  # the record is yet to come, or is being set aside
                pass
            time.sleep(0.2)
        logs = self.compose("logs", "--tail", "25").stdout
        return pytest.fail(f"No {what} in {self.patience} s.\n{logs}")

    def wait_for_equilibrium(self, offline=(), login=()):
        """Wait for a verdict without these stations, and check it against what the broker holds."""

        def verdict():
            result = self.result()
            settled = result["status"] == "converged" and result["offline"] == list(offline)
            return settled and result

        result = self.wait_for(f"verdict without {list(offline)}", verdict)
        held = self.retained_placements(login)
        assert result["placements"] == {name: held[name] for name in held if name not in offline}
        self.check_equilibrium(result)
        return result

    def retained_placements(self, login=()):
        topic = "cachefleet/default/placement/+"
        limits = ("-C", str(len(self.scenario.ids)), "-W", "30")
        done = self.in_broker("mosquitto_sub", "-v", "-t", topic, *limits, *login)
        assert done.returncode == 0, done.stderr
        pairs = (line.split(" ", 1) for line in done.stdout.splitlines())
        return {unquote(t.rpartition("/")[2]): json.loads(body)["files"] for t, body in pairs}

    def check_equilibrium(self, result):
        ids, live, weights = self.scenario.ids, result["placements"], literal.zipf(200)
        placements = [[rank - 1 for rank in live.get(name, ())] for name in ids]
        hit = literal.hit_probability(self._shares, weights, placements)
        assert result["hit_probability"] == pytest.approx(hit, abs=_POLYGON_ERROR)
        for name in live:
            gain = literal.best_gain(self._shares, weights, placements, ids.index(name), 3)
            assert gain < _POLYGON_ERROR, f"{name} still has a better move"
