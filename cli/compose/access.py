"""Logins for a Compose project, and the Mosquitto files that confine each to its own topics."""

import hashlib
import re
import secrets
from base64 import b64encode
from collections.abc import Iterator, Sequence

from ...broker.codec import ADDRESSED_KINDS, KINDS
from ...broker.launch import LAUNCH_TOPIC
from ...broker.topics import escape
from .file import BROKER_STORE, AgentService

# Any run id: logins keep stations apart, not runs.
_ROOT = "cachefleet/+/"
_STATIONS_OWN = (*KINDS.values(), "trace")
_INJECTING = [f"read {_ROOT}presence/+", f"read {_ROOT}status/+", f"readwrite {_ROOT}control"]
# The login of the live page's controls. No service's name starts with an underscore.
_CONTROLS = "_controls"
_NEWS = ("placement/+", "changes/+", "presence/+", "control")
# Mosquitto's own default. More would slow every login, and random passwords need no stretching.
_HASH_ROUNDS = 101
_PERSISTENCE = f"""\
# No station may write `control`, so the broker itself keeps an injection through a restart.
# Saving at every change would add several milliseconds to each message.
persistence true
persistence_location {BROKER_STORE}/
autosave_interval 1"""


def secret_files(agents: Sequence[AgentService]) -> dict[str, str]:
    """Return the contents of `secrets/` by path: a new login for each service, under its name."""
    rights = {
        "coordinator": [f"read {_ROOT}{kind}/+" for kind in _STATIONS_OWN]
        + [f"read {_ROOT}control", f"read {_ROOT}totals"],
        "users": [f"read {_ROOT}{topic}" for topic in _NEWS]
        + [f"write {_ROOT}requests/+", f"readwrite {_ROOT}totals"],
        "inject": _INJECTING,
        **{agent.name: list(_agent_rights(agent)) for agent in agents},
    }
    rights = {user: [*granted, f"read {LAUNCH_TOPIC}"] for user, granted in rights.items()}
    passwords = {user: secrets.token_hex(24) for user in rights}
    files = {
        f"{user}.env": f"CACHEFLEET_USERNAME={user}\nCACHEFLEET_PASSWORD={password}\n"
        for user, password in passwords.items()
    }
    # The broker's container logs in too, to publish the launch and to check its health.
    rights["broker"] = [f"write {LAUNCH_TOPIC}"]
    passwords["broker"] = secrets.token_hex(24)
    rights[_CONTROLS], passwords[_CONTROLS] = _INJECTING, secrets.token_hex(24)
    return files | {
        # CACHEFLEET_WEB_CONTROLS picks one, so the login is in the container only when it is used.
        "controls/false.env": "",
        "controls/true.env": f"CACHEFLEET_CONTROLS_USERNAME={_CONTROLS}\n"
        f"CACHEFLEET_CONTROLS_PASSWORD={passwords[_CONTROLS]}\n",
        ".gitignore": "*\n",
        "broker/mosquitto_pub": f"-u broker\n-P {passwords['broker']}\n",
        "broker/passwords": "".join(f"{user}:{_hash(word)}\n" for user, word in passwords.items()),
        "broker/acl": "\n".join(
            f"user {user}\n" + "".join(f"topic {right}\n" for right in granted)
            for user, granted in rights.items()
        ),
    }


def guarded_conf(conf: str, agents: Sequence[AgentService]) -> str:
    """Return a Mosquitto configuration that asks for these logins, and saves its messages."""
    access = "allow_anonymous false\npassword_file /run/broker/passwords\nacl_file /run/broker/acl"
    if all(len(agent.stations) == 1 for agent in agents):
        access += (
            "\n# Otherwise a login could take another station's client id, and so disconnect it."
            "\nuse_username_as_clientid true"
        )
    conf = re.sub(r"(?m)^#.*\npersistence false$", _PERSISTENCE, conf)
    return conf.replace("allow_anonymous true", access)


def _agent_rights(agent: AgentService) -> Iterator[str]:
    """Yield `topic` rules. Mosquitto expands `%` only in `pattern` rules, so escapes stay whole."""
    # Not only the neighbours', because `up` can change the radius, and with it who they are.
    yield from (f"read {_ROOT}{topic}" for topic in _NEWS)
    for station in map(escape, agent.stations):
        yield from (f"write {_ROOT}{kind}/{station}" for kind in _STATIONS_OWN)
        yield f"read {_ROOT}requests/{station}"
        for kind in ADDRESSED_KINDS.values():
            yield f"write {_ROOT}{kind}/+/{station}"
            yield f"read {_ROOT}{kind}/{station}/+"


def _hash(password: str) -> str:
    salt = secrets.token_bytes(12)
    key = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
    return f"$7${_HASH_ROUNDS}${b64encode(salt).decode()}${b64encode(key).decode()}"
