import base64
import csv
import hashlib
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from paho.mqtt.client import topic_matches_sub

from cachefleet import load_scenario
from cachefleet.broker.launch import LAUNCH_TOPIC
from cachefleet.broker.topics import Topics
from cachefleet.cli.compose.project import checkout_file
from cachefleet.cli.main import main
from support.containers import clean_environment, compose_command

CHECKOUT = Path(__file__).parents[3]
AWKWARD_IDS = [
    *("no", "0123", "1e3", "null", "a/b", "a+b", "#", "..", "-x", "--", "$HOME", "${a:-b}", "$$"),
    *("%u", "%c", 'say "hi"', "it's: so", "back\\slash", "東京", "📡", "Mast", "mast", "x-ray"),
    *("broker", "Coordinator", "inject", "long" * 60),
]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in os.environ.keys() - clean_environment().keys():
        monkeypatch.delenv(name)


def compose(*words):
    assert main(["compose", *words]) == 0
    return yaml.safe_load(Path("fleet/docker-compose.yml").read_text())["services"]


def refusal(capsys, *words):
    capsys.readouterr()
    assert main(["compose", *words]) == 2
    return capsys.readouterr().err


def awkward_sites():
    with Path("sites.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [(name, 500 * m, 0) for m, name in enumerate(AWKWARD_IDS)]
        csv.writer(file).writerows([("id", "x", "y"), *rows])
    return "sites.csv"


def selections(services, variable):
    settings = {name: service.get("environment", {}) for name, service in services.items()}
    return {name: given[variable] for name, given in settings.items() if variable in given}


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def read_acl():
    """Return may(user, access, topic), by Mosquitto's rules for `topic` lines."""
    rules = {}
    for line in filter(None, Path("fleet/secrets/broker/acl").read_text().splitlines()):
        kind, *words = line.split(" ")
        if kind == "user":
            granted = rules[words[0]] = []
        else:
            assert (kind, len(words)) == ("topic", 2)
            granted.append(words)
    return lambda user, access, topic: any(
        access in rights and topic_matches_sub(pattern, topic) for rights, pattern in rules[user]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["docker-compose.yml", "Dockerfile", "broker/mosquitto.conf"])
def test_the_committed_files_are_what_the_generator_writes(name):
    compose("town")
    written = Path("fleet", name).read_text().replace("COPY app/", "COPY ")
    if name == "docker-compose.yml":
        # Only the digests differ, and with them where the launch's lines break.
        written = re.sub(r"(?<=cachefleet:)[\w.-]+-[0-9a-f]{12}|[0-9a-f]{12}", "checkout", written)
        assert yaml.safe_load(written) == yaml.safe_load(checkout_file())
        fix = f"run `python -m cachefleet.cli.compose.project >{name}`"
        assert (CHECKOUT / name).read_text() == checkout_file(), fix
    else:
        fix = f"run `cachefleet compose town --out DIR`, and copy DIR/{name} here"
        assert (CHECKOUT / name).read_text() == written, fix


@pytest.mark.slow
def test_the_image_follows_the_code_and_the_launch_follows_the_whole_project(monkeypatch):
    def written(code, *words):
        files = {"a.py": code, "cli/compose/templates/requirements.txt": b""}
        monkeypatch.setattr("cachefleet.cli.compose.project.package_files", files.items)
        services = compose("--force", *words)
        (launch,) = set(selections(services, "CACHEFLEET_LAUNCH").values())
        assert services["broker"]["environment"]["CACHEFLEET_LAUNCH"] == launch
        return services["coordinator"]["image"], launch

    changes = [(), (), ("--seed", "5"), ("--shards", "2"), ("--acl",), ("--acl",), ("city",)]
    images, launches = zip(*(written(b"1", *words) for words in changes), strict=True)
    assert (len(set(images)), len(set(launches))) == (1, len(changes) - 1)
    image, launch = written(b"2")
    assert image not in images and launch not in launches


def test_the_launch_holds_every_setting_and_inject_needs_none():
    services = compose("town")
    given = services["s01"]["environment"]
    launch = given.pop("CACHEFLEET_LAUNCH")
    assert [value for value in given.values() if "$" in value and value not in launch] == []
    assert "CACHEFLEET_LAUNCH" not in services["inject"]["environment"]
    assert "depends_on" not in services["inject"]


def test_services_have_readable_names_and_changed_ones_are_printed(capsys):
    names = {"Friedrichstraße": "friedrichstrasse", "Łódź Główna": "lodz-glowna", "Mast7": "Mast7"}
    names |= {"King's Cross": "kings-cross", "a-b": "a-b", "a b": "a-b-#", "Users": "users-#"}
    names |= {"Süd": "sud-#", "Sûd": "sud-#", "東京": "station-#", "X ray": "x.ray"}
    rows = "".join(f"{name},{500 * m},0\n" for m, name in enumerate(names))
    Path("sites.csv").write_text("id,x,y\n" + rows, encoding="utf-8")
    stations = selections(compose("sites.csv"), "CACHEFLEET_STATION")
    assert {s: re.sub("[0-9a-f]{6}$", "#", name) for name, s in stations.items()} == names
    output = capsys.readouterr().out
    assert re.search("friedrichstrasse +Friedrichstraße", output) and "Mast7" not in output


def test_the_images_requirements_follow_the_projects():
    def pins(path):
        return {line for line in (CHECKOUT / path).read_text().splitlines() if "==" in line}

    assert {"numpy", "aiomqtt"} < {
        p.split("==")[0] for p in pins("cli/compose/templates/requirements.txt")
    }
    assert pins("cli/compose/templates/requirements.txt") <= pins("constraints.txt")


def test_every_station_has_a_service_and_every_port_is_on_loopback():
    services = compose("town")
    assert selections(services, "CACHEFLEET_STATION") == {s: s for s in load_scenario("town").ids}
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert [port.split(":")[0] for port in ports] == ["127.0.0.1"] * 2
    assert [name for name, service in services.items() if "build" in service] == ["coordinator"]
    for setting in ("DELAY", "LOSS", "RULE", "GUARD", "WAKE", "SEED", "TRACE"):
        passed = selections(services, f"CACHEFLEET_{setting}")
        assert list(passed.values()) == [f"${{CACHEFLEET_{setting}:-}}"] * 14


@pytest.mark.slow
def test_the_project_carries_a_whole_package_that_can_write_the_same_project():
    compose("town")
    ours = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    theirs = tomllib.loads(Path("fleet/pyproject.toml").read_text())
    assert theirs["project"]["scripts"] == ours["project"]["scripts"]
    Path("site").mkdir()
    Path("site/cachefleet").symlink_to(Path("fleet/app").resolve())
    script = (
        "import cachefleet.broker.local as m, cachefleet.cli.main as c; print(m); exit(c.main())"
    )
    command = [sys.executable, "-B", "-c", script, "compose", "--out", "again"]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": "site"}, text=True)
    assert "site/cachefleet/broker/local.py" in output
    assert sorted(contents("again").values()) == sorted(contents("fleet").values())


@pytest.mark.slow
def test_options_and_input_files_end_up_in_a_project_that_can_move(monkeypatch):
    monkeypatch.setenv("CACHEFLEET_GUARD", "lock")
    services = compose(awkward_sites(), "--radius", "400", "--delay", "exp:2s")
    expected = load_scenario("sites.csv", radius=400, delay="exp:2s", guard="lock")
    Path("sites.csv").unlink()
    Path("fleet").rename("moved")
    stored = load_scenario("moved/scenario/scenario.toml")
    assert stored.fingerprint == expected.fingerprint
    assert stored.settings.network == expected.settings.network
    for name in ("coordinator", "no"):
        assert "./scenario:/scenario:ro" in services[name]["volumes"]
        assert services[name]["environment"]["CACHEFLEET_SCENARIO"] == "/scenario/scenario.toml"


@pytest.mark.slow
def test_a_bundled_scenario_keeps_the_options_given_with_it():
    compose("town", "--capacity", "5")
    assert load_scenario("fleet/scenario/scenario.toml").game.capacities[0] == 5


@pytest.mark.slow
def test_awkward_ids_stay_text_and_get_distinct_services():
    stations = selections(compose(awkward_sites()), "CACHEFLEET_STATION")
    assert list(stations.values()) == [name.replace("$", "$$") for name in AWKWARD_IDS]
    assert all(re.fullmatch(r"(?!x-)[A-Za-z0-9][\w.-]{0,50}", name) for name in stations)
    assert len({name.lower() for name in stations} - {"broker", "coordinator", "inject"}) == len(
        AWKWARD_IDS
    )


@pytest.mark.slow
@pytest.mark.parametrize("words", [(), ("--acl",), ("--count", "900", "--shards", "3")])
def test_compose_itself_accepts_the_file(words):
    if compose_command() is None:
        pytest.skip("Docker Compose isn't installed")
    services = compose("town" if "--count" in words else awkward_sites(), *words)
    command = [*compose_command(), "--profile", "tools", "config"]
    done = subprocess.run(command, cwd="fleet", capture_output=True, text=True, check=True)
    read = yaml.safe_load(done.stdout)["services"]
    assert read.keys() == services.keys()
    assert selections(read, "CACHEFLEET_STATION") == selections(services, "CACHEFLEET_STATION")
    assert "variable is not set" not in done.stderr


@pytest.mark.slow
def test_shards_replace_the_stations_services():
    services = compose("town", "--shards", "3")
    assert selections(services, "CACHEFLEET_SHARD") == {f"shard-{n}": f"{n}/3" for n in (1, 2, 3)}
    assert not selections(services, "CACHEFLEET_STATION")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--shards", "0"), "from 1 to 12 shards"),
        (("--shards", "13"), "from 1 to 12 shards"),
        (("--count", "1001"), "--shards"),
        (("--delay", "soon"), "--delay"),
        (("nowhere.csv",), "no such file"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(capsys, words, message):
    assert message in refusal(capsys, *words)
    assert not Path("fleet").exists()


@pytest.mark.parametrize("name", ["docker-compose.yml", "Dockerfile", "app/mine.py"])
def test_a_users_file_is_never_overwritten(capsys, name):
    Path("mine", name).parent.mkdir(parents=True)
    Path("mine", name).write_text("mine")
    assert "is in the way" in refusal(capsys, "--out", "mine", "--force")
    assert contents("mine") == {Path("mine", name): b"mine"}


def test_an_output_folder_that_is_a_file_is_refused(capsys):
    Path("fleet").write_text("mine")
    assert "can't be written" in refusal(capsys)


@pytest.mark.slow
def test_force_replaces_only_what_an_earlier_project_wrote(capsys):
    compose(awkward_sites(), "--acl")
    mine = [Path("fleet", name) for name in (".env", "scenario/notes.txt")]
    for path in mine:
        path.write_text("mine")
    before = contents("fleet")
    assert "--force" in refusal(capsys, "town")
    assert contents("fleet") == before
    assert "shard-2" in compose("fleet/scenario/scenario.toml", "--shards", "2", "--force")
    assert list(load_scenario("fleet/scenario/scenario.toml").ids) == AWKWARD_IDS
    assert not Path("fleet/secrets").exists()
    assert [path.read_text() for path in mine] == ["mine", "mine"]


@pytest.mark.parametrize(
    "manifest", ["{", '{"format": 2, "files": []}', '{"format": 1, "files": ["../mine"]}']
)
def test_a_manifest_that_cannot_be_trusted_removes_nothing(capsys, manifest):
    Path("mine").write_text("mine")
    Path("fleet").mkdir()
    Path("fleet/.cachefleet-compose.json").write_text(manifest)
    assert "another --out" in refusal(capsys, "--force")
    assert Path("mine").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("umask", [0o000, 0o077])
def test_passwords_are_random_private_and_nowhere_else(capsys, umask):
    before = os.umask(umask)
    try:
        compose("town", "--acl", "--seed", "1")
        assert main(["compose", "town", "--acl", "--seed", "1", "--out", "other"]) == 0
    finally:
        os.umask(before)
    secrets = Path("fleet/secrets")
    assert {path.stat().st_mode & 0o077 for path in (secrets, *secrets.rglob("*"))} == {0}
    assert Path("fleet/scenario/scenario.toml").stat().st_mode & 0o777 == 0o644
    passwords = {p: p.read_text().split("=")[-1].strip() for p in Path().glob("*/secrets/*.env")}
    for path in Path().glob("*/secrets/controls/true.env"):
        passwords[path] = path.read_text().split("=")[-1].strip()
    assert len(set(passwords.values())) == 2 * 16
    everything = contents(".") | {"output": "".join(capsys.readouterr()).encode()}
    for path, password in passwords.items():
        assert [where for where, text in everything.items() if password.encode() in text] == [path]
    for line in (secrets / "broker/passwords").read_text().splitlines()[:-2]:
        user, _, rounds, salt, key = line.replace(":", "").split("$")
        password, salt = passwords[secrets / f"{user}.env"].encode(), base64.b64decode(salt)
        assert hashlib.pbkdf2_hmac("sha512", password, salt, int(rounds)) == base64.b64decode(key)


@pytest.mark.slow
def test_each_login_writes_its_own_stations_topics_and_no_others():
    users = list(selections(compose(awkward_sites(), "--acl"), "CACHEFLEET_STATION"))
    may, topics = read_acl(), Topics("any/run")
    for owner, station in zip(users, AWKWARD_IDS, strict=True):
        own = [topics.of(kind, station) for kind in ("placement", "status", "presence", "trace")]
        for topic in (*own, *(topics.between(kind, "no", station) for kind in ("lock", "guard"))):
            writers = [u for u in (*users, "coordinator", "inject") if may(u, "write", topic)]
            assert writers == [owner]
        assert all(may("coordinator", "read", topic) for topic in own)
        assert may(owner, "read", LAUNCH_TOPIC) and not may(owner, "write", LAUNCH_TOPIC)
        for topic in (topics.between(kind, station, "no") for kind in ("lock", "guard")):
            assert [u for u in users if may(u, "read", topic)] == [owner]
    assert [u for u in (*users, "coordinator", "inject") if may(u, "write", topics.control)] == [
        "inject"
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "given", "on", "login"),
    [
        ((), "", "true", None),
        ((), "false", "false", None),
        (("--acl",), "", "false", None),
        (("--acl",), "true", "true", "_controls"),
    ],
)
def test_under_the_acl_the_controls_and_their_login_come_only_on_request(words, given, on, login):
    if compose_command() is None:
        pytest.skip("Docker Compose isn't installed")
    compose("town", "--shards", "1", *words)
    env = os.environ | {"CACHEFLEET_WEB_CONTROLS": given}
    text = subprocess.check_output([*compose_command(), "config"], cwd="fleet", env=env, text=True)
    settings = yaml.safe_load(text)["services"]["coordinator"]["environment"]
    assert settings["CACHEFLEET_WEB_CONTROLS"] == on
    assert settings.get("CACHEFLEET_CONTROLS_USERNAME") == login


def test_a_shards_login_covers_its_stations_and_allows_a_connection_for_each():
    compose("town", "--acl", "--shards", "3")
    may, shards = read_acl(), ("shard-1", "shard-2", "shard-3")
    placements = [Topics("default").of("placement", name) for name in load_scenario("town").ids]
    writers = [shard for topic in placements for shard in shards if may(shard, "write", topic)]
    assert sorted(writers) == sorted(shards * 4)
    conf = Path("fleet/broker/mosquitto.conf").read_text()
    assert "allow_anonymous false" in conf
    assert "use_username_as_clientid" not in conf


@pytest.mark.parametrize(("words", "saves"), [((), False), (("--acl",), True)])
def test_the_broker_saves_injections_only_where_stations_may_not_restore_them(words, saves):
    services = compose("town", *words)
    conf = Path("fleet/broker/mosquitto.conf").read_text().splitlines()
    saving = ["persistence true", "persistence_location /var/lib/broker/", "autosave_interval 1"]
    found = [line for line in conf if line.startswith(("persistence", "autosave"))]
    assert found == (saving if saves else ["persistence false"])
    assert ("/var/lib/broker" in services["broker"]["command"][-1]) == saves
    assert ("sleep" in str(services["inject"]["entrypoint"])) == saves
