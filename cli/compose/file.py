"""The text of a Compose file, for both `docker compose` and `docker-compose` 1.29."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template

import yaml

from ...broker.launch import LAUNCH_TOPIC
from ...game.errors import InputError
from ...topologies.names import service_names
from ...topologies.scenario import Scenario
from ...topologies.settings.file import Code
from ...topologies.settings.schema import SECTIONS
from ...topologies.sites import split
from ..options import variable_name

TEMPLATES = Path(__file__).with_name("templates")
# Not 1883, which a Mosquitto that is installed on the host has taken.
BROKER_PORT = 11883
# A Linux bridge, and so a Compose network, has 1,023 ports.
MOST_AGENTS = 1000
# Not the official image's volume, which Compose would hand on to the broker of the next launch.
BROKER_STORE = "/var/lib/broker"

_OTHER_SERVICES = ("broker", "coordinator", "inject", "users")
_USUAL_OPEN_FILES = 1024
_SPARE_OPEN_FILES = 200
# The other settings of these tables choose the stations or read a file, so `up` can't change them.
_OPEN_TO_CHANGE = {"stations": ("radius",), "catalogue": ("files", "zipf", "size_variance")}

# These change the run too, though they aren't passed to every container.
_ALSO_IN_LAUNCH = ("${CACHEFLEET_WATCH:-true}", "${CACHEFLEET_IMAGE:-}")

_PREPARE_GUARDED = f"""\
        # Mosquitto gives up root before it reads passwords or keys, so it gets copies of its own.
        mkdir -p /run/broker {BROKER_STORE} && cp /secrets/* /run/broker || exit
        chown -R mosquitto:mosquitto /run/broker {BROKER_STORE} || exit"""
_BROKER_LOGIN = "      XDG_CONFIG_HOME: /secrets  # where mosquitto_pub finds its login"
_COORDINATOR_LOGINS = """\
    env_file:
      - secrets/coordinator.env
      # With `true`, it also gets a login that lets the live page inject.
      - secrets/controls/${CACHEFLEET_WEB_CONTROLS:-false}.env"""
_INJECT = "    entrypoint: [cachefleet, inject]"
_INJECT_AND_WAIT = """\
    # It ends once the broker has saved the change, which takes up to 2 s.
    entrypoint: [sh, -c, 'cachefleet inject "$$@" && sleep 2.5', inject]"""


@dataclass(frozen=True)
class AgentService:
    """One container of stations, which `cachefleet agent` selects with `--option value`."""

    name: str
    option: str
    value: str
    stations: Sequence[str]


class _ComposeTemplate(Template):
    delimiter = "%"  # `$` is Compose's own


def agent_services(scenario: Scenario, shards: int | None) -> list[AgentService]:
    """Return a service for each station, or for each of so many shards."""
    ids = scenario.ids
    if (count := len(ids) if shards is None else shards) > MOST_AGENTS:
        raise InputError(
            f"{count:,} containers are past the limit of {MOST_AGENTS:,} on one Compose network. "
            "Put several stations in each, as with --shards 4."
        )
    if shards is not None:
        return [
            AgentService(f"shard-{number}", "shard", f"{number}/{shards}", [ids[m] for m in part])
            for number, part in enumerate(split(scenario.network.sites, shards), 1)
        ]
    names = service_names(ids, _OTHER_SERVICES)
    return [
        AgentService(name, "station", station, [station])
        for name, station in zip(names, ids, strict=True)
    ]


def compose_file(
    agents: Sequence[AgentService],
    bundled: str | None,
    acl: bool,
    code: Mapping[str, Code],
    tag: str,
    edition: str,
) -> str:
    """Return the file for a bundled scenario, or else for the one in the project's `scenario/`.

    `tag` is the image's. `edition` stands in the launch for all that no variable can change.
    """
    stations = sum(len(agent.stations) for agent in agents)
    summary = "1 station" if stations == 1 else f"{stations:,} stations"
    open_files = stations + _SPARE_OPEN_FILES
    mount = "" if bundled else "./scenario:/scenario:ro"

    def login(name: str) -> str:
        return f"    env_file: secrets/{name}.env" if acl else ""

    values = _variable_values(code)
    variables = [f"  {name}: {value}" for name, value in values.items()]
    launch = "; ".join((edition, *values.values(), *_ALSO_IN_LAUNCH))
    folded = textwrap.wrap(launch, 96, break_long_words=False, break_on_hyphens=False)
    blocks = {
        "variables": "\n".join([*variables, "  PYTHONPATH: /scenario"] if code else variables),
        "launch": "\n".join(f"    {line}" for line in folded),
        "agent_volumes": mount and f"  volumes:\n    - {mount}",
        "broker_start": _PREPARE_GUARDED if acl else "",
        "broker_login": _BROKER_LOGIN if acl else "",
        "broker_secrets": "      - ./secrets/broker:/secrets:ro" if acl else "",
        "broker_limits": (
            f"    ulimits: {{nofile: {open_files}}}" if open_files > _USUAL_OPEN_FILES else ""
        ),
        "coordinator_login": _COORDINATOR_LOGINS if acl else "",
        "coordinator_volume": mount and f"      - {mount}",
        "inject_start": _INJECT_AND_WAIT if acl else _INJECT,
        "inject_login": login("inject"),
        "users_login": login("users"),
        "agents": "\n".join(_service(agent, login(agent.name)) for agent in agents),
    }
    lines = (TEMPLATES / "docker-compose.yml.in").read_text(encoding="utf-8").splitlines()
    used = (line for line in lines if not line.startswith("%") or blocks[line[1:]])
    return _ComposeTemplate("\n".join(used) + "\n").substitute(
        blocks,
        summary=summary,
        first=agents[0].name,
        scenario=bundled or "/scenario/scenario.toml",
        tag=tag,
        controls="false" if acl else "true",
        topic=LAUNCH_TOPIC,
        broker_port=BROKER_PORT,
    )


def _variable_values(code: Mapping[str, Code]) -> dict[str, str]:
    """A scenario file loads no code, so the variables name the user's own, as its user did."""
    defaults = dict.fromkeys(_variables(), "")
    for role, own in code.items():
        entry = own.entry or ""
        if not re.fullmatch(r"[\w.: -]+", entry):
            raise InputError(f"--{role}: Compose can't name {entry!r}. Give the file a plain name.")
        defaults[variable_name(role)] = f"/scenario/{entry}" if ".py" in entry else entry
    return {name: f"${{{name}:-{default}}}" for name, default in defaults.items()}


def _variables() -> list[str]:
    names = [
        name
        for section, model in SECTIONS.items()
        for name in _OPEN_TO_CHANGE.get(section, model.model_fields)
        if model.model_fields[name].description is not None and name != "start"
    ]
    return [variable_name(name) for name in (*names, "run_id", "log_level", "log_format", "trace")]


def _service(agent: AgentService, login: str) -> str:
    selection = f"{variable_name(agent.option)}: {_literal(agent.value)}"
    lines = [
        f"  {_literal(agent.name)}:",
        "    <<: *agent",
        f"    environment: {{<<: *settings, {selection}}}",
        login,
    ]
    return "\n".join(filter(None, lines))


def _literal(text: str) -> str:
    """Quote text, so that YAML reads no number or truth value in it, and Compose no variable."""
    return yaml.safe_dump(text.replace("$", "$$"), default_style='"', width=math.inf).rstrip("\n")
