"""A Compose project: a folder that needs nothing but Docker to run a scenario.

Its `app/` is a copy of the installed package, which is on no package index.
`python -m cachefleet.cli.compose.project >docker-compose.yml` renews the checkout's own file.
"""

import hashlib
import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path, PurePosixPath

import tomli_w

from ...agents.building import algorithms_of
from ...broker.local import MOSQUITTO_CONF
from ...game.errors import InputError
from ...runtime.loading import load_scenario
from ...topologies.scenario import Scenario
from ...topologies.settings.file import bundled_names, input_files, read_settings, write_scenario
from ...topologies.tables.formats.contents import contents_of
from .access import guarded_conf, secret_files
from .file import TEMPLATES, AgentService, agent_services, compose_file
from .package import package_files

FORMAT = 1
MANIFEST = ".cachefleet-compose.json"
_COPY = "app"
_REQUIREMENTS = f"{_COPY}/cli/compose/templates/requirements.txt"
_DOCKERIGNORE = f"""\
# Only the package goes to the builder: no secrets or run records.
*
!pyproject.toml
!{_COPY}
"""


def project_files(
    scenario: Scenario, agents: Sequence[AgentService], acl: bool
) -> dict[str, bytes]:
    """Return every file of the project, by its path in the folder."""
    name = scenario.name
    unchanged = name in bundled_names() and not Path(name).is_file()
    unchanged = unchanged and scenario.settings == read_settings(name, {})
    code = algorithms_of(scenario).code
    sources: dict[str, bytes] = {}
    for file, source in (each for own in code.values() for each in own.files.items()):
        if sources.setdefault(file, source) != source:
            raise InputError(
                f"The rule and the guard each have their own {file}, and a project keeps their "
                "files in one folder. Rename one."
            )
    conf = MOSQUITTO_CONF.read_text(encoding="utf-8")
    files = {f"{_COPY}/{path}": content for path, content in package_files()}
    head = scenario.network.log_head
    # A log that was cut short is text or a trace, and may be too large to read whole.
    whole = set(input_files(scenario.settings)) - {scenario.settings.demand.log if head else None}
    libraries = {contents_of(path).library or "" for path in whole} - {""}
    files[_REQUIREMENTS] += _pins(libraries).encode()
    # Projects share an image by its name, so the name must tell its code and libraries.
    tag = "-".join([version("cachefleet").replace("+", "-"), _digest(files), *sorted(libraries)])
    texts = {
        "Dockerfile": _dockerfile(),
        ".dockerignore": _DOCKERIGNORE,
        "pyproject.toml": _pyproject(),
        "broker/mosquitto.conf": guarded_conf(conf, agents) if acl else conf,
    }
    if acl:
        texts |= {f"secrets/{path}": text for path, text in secret_files(agents).items()}
    if not unchanged:
        with tempfile.TemporaryDirectory(prefix="cachefleet-") as folder:
            write_scenario(scenario.settings, Path(folder), code, head)
            for path in filter(Path.is_file, Path(folder).rglob("*")):
                files[f"scenario/{path.relative_to(folder).as_posix()}"] = path.read_bytes()
    files |= {path: text.encode() for path, text in texts.items()}
    # Compose doesn't notice a change in a mounted file, such as the scenario or the passwords.
    bundled = name if unchanged else None
    edition = _digest(files | {"fleet": ascii((bundled, agents)).encode()})
    services = compose_file(agents, bundled, acl, code, tag, edition)
    return files | {"docker-compose.yml": services.encode()}


def checkout_file() -> str:
    """Return the checkout's own Compose file, which can't name a digest of code that changes."""
    agents = agent_services(load_scenario("town"), None)
    return compose_file(agents, "town", False, {}, tag="checkout", edition="checkout")


def write_project(files: Mapping[str, bytes], folder: Path, replace: bool) -> bool:
    """Write the files, and say whether they replaced an earlier project's.

    Nothing is ever overwritten or removed but what that project's manifest lists.
    """
    earlier = _read_manifest(folder)
    if earlier and not replace:
        raise InputError(
            f"{folder} already holds a project. Add --force to replace it, with any edits to its "
            "files, or give another --out."
        )
    ours = earlier | {str(parent) for path in earlier for parent in PurePosixPath(path).parents}
    for path in files:
        for part in (PurePosixPath(path).parts[0], path):
            if part not in ours and os.path.lexists(folder / part):
                raise InputError(
                    f"{folder / part} is in the way, and `cachefleet compose` didn't write it. "
                    "Move it, or give another --out."
                )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in earlier:
            _remove(folder, path)
        # The manifest comes first, so that --force can replace a project that was cut short.
        manifest = json.dumps({"format": FORMAT, "files": sorted(files)}, indent=0)
        (folder / MANIFEST).write_text(manifest + "\n", encoding="utf-8")
        for path, content in files.items():
            _write(folder, path, content)
    except OSError as error:
        raise InputError(f"--out {folder} can't be written: {error.strerror}.") from None
    return bool(earlier)


def _digest(files: Mapping[str, bytes]) -> str:
    digests = [(path, hashlib.sha256(files[path]).hexdigest()) for path in sorted(files)]
    return hashlib.sha256(json.dumps(digests).encode()).hexdigest()[:12]


def _pins(libraries: set[str]) -> str:
    """Return the requirements that these libraries of the `formats` extra bring."""
    pins = (TEMPLATES / "requirements-formats.txt").read_text(encoding="utf-8").splitlines()
    return "".join(f"{pin}\n" for pin in pins if pin.rpartition("  # for ")[2] in libraries)


def _dockerfile() -> str:
    checkouts = (TEMPLATES / "Dockerfile").read_text(encoding="utf-8")
    return checkouts.replace("COPY cli/", f"COPY {_COPY}/cli/")


def _pyproject() -> str:
    setuptools = {"package-dir": {"cachefleet": _COPY}, "package-data": {"*": ["*"]}}
    return "# Lets the Dockerfile install the copy of cachefleet in app/.\n" + tomli_w.dumps(
        {
            "build-system": {
                "requires": ["setuptools>=77"],
                "build-backend": "setuptools.build_meta",
            },
            "project": {
                "name": "cachefleet",
                "version": version("cachefleet"),
                "scripts": {"cachefleet": "cachefleet.cli.main:main"},
            },
            "tool": {"setuptools": setuptools},
        }
    )


def _read_manifest(folder: Path) -> set[str]:
    path = folder / MANIFEST
    if not path.is_file():
        return set()
    with suppress(ValueError, TypeError, KeyError):
        manifest, inside = json.loads(path.read_bytes()), folder.resolve()
        listed = set(manifest["files"])
        if manifest["format"] == FORMAT and all(
            (folder / name).parent.resolve().is_relative_to(inside) for name in listed
        ):
            return listed
    raise InputError(
        f"{path} is damaged, is from a newer cachefleet, or lists files outside its folder. "
        "Give another --out."
    )


def _remove(folder: Path, path: str) -> None:
    (folder / path).unlink(missing_ok=True)
    with suppress(OSError):  # up to the first folder that still holds something
        for parent in PurePosixPath(path).parents[:-1]:
            (folder / parent).rmdir()


def _write(folder: Path, path: str, content: bytes) -> None:
    """Whatever the umask, only the owner can read a secret, and a container's user all else."""
    private = path.startswith("secrets/")
    for parent in reversed(PurePosixPath(path).parents[:-1]):
        (folder / parent).mkdir(exist_ok=True)
        (folder / parent).chmod(0o700 if private else 0o755)
    (folder / path).write_bytes(content)
    (folder / path).chmod(0o600 if private else 0o644)


if __name__ == "__main__":
    print(checkout_file(), end="")
