"""Play the same seeded cases on an earlier commit and on the working tree, and compare them.

    make unchanged                        # against the latest release
    make unchanged ARGS="HEAD -k sweep"   # against any commit, and only some cases

Every file that a case leaves must be the same, byte for byte. Only the ends of confidence
intervals may differ, in their last digits. Both trees run on this interpreter and its libraries.
"""

import argparse
import csv
import difflib
import io
import json
import math
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

LATEST_RELEASE = "0c1aeb7"
HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
INTERVAL_END = re.compile(r"(^|_)(low|high)$")
MOST_LINES_SHOWN = 8


def lay_out(checkout, parent):
    """Copy a checkout's folders to `parent/cachefleet`, where a wheel would put them."""
    project = tomllib.loads((checkout / "pyproject.toml").read_text())
    for package, folder in project["tool"]["setuptools"]["package-dir"].items():
        place = parent.joinpath(*package.split("."))
        caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(checkout / folder, place, ignore=caches, dirs_exist_ok=True)


def lay_out_commit(commit, parent):
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with (
        tempfile.TemporaryDirectory() as checkout,
        tarfile.open(fileobj=io.BytesIO(archive)) as tar,
    ):
        tar.extractall(checkout, filter="data")
        lay_out(Path(checkout), parent)


def start_playing(tree, pattern):
    """Play the cases with the package in `tree`, into `tree/out`."""
    kept = {name: value for name, value in os.environ.items() if "CACHEFLEET" not in name}
    steady = {"PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1", "COLUMNS": "100"}
    command = [sys.executable, HERE / "play.py", tree / "out", pattern]
    return subprocess.Popen(command, env=kept | steady | {"PYTHONPATH": str(tree)})


def parsed(name, text):
    """Return the values in a table or a JSON file, or None for any other text."""
    if name.endswith(".csv"):
        return list(csv.DictReader(io.StringIO(text)))
    try:
        return json.loads(text)
    except ValueError:
        return None


def value_differences(old, new, path=""):
    """Yield (path, old, new) for each value that differs."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            pair = old.get(key, "(absent)"), new.get(key, "(absent)")
            yield from value_differences(*pair, f"{path}/{key}")
        if old.keys() == new.keys() and list(old) != list(new):
            yield path, list(old), list(new)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from value_differences(*pair, f"{path}/{number}")
    elif type(old) is not type(new) or old != new:
        yield path, old, new


def is_rounding(path, old, new):
    """Say whether two ends of an interval differ only in their last digits."""
    try:
        close = math.isclose(float(old), float(new), rel_tol=1e-10, abs_tol=1e-12)
    except (TypeError, ValueError):
        return False
    return close and INTERVAL_END.search(path.rpartition("/")[2]) is not None


def differences(name, old, new):
    """Return lines that show how a file differs. Either content is None if there is no file."""
    if old == new:
        return []
    if old is None or new is None:
        return ["only one tree wrote it"]
    try:
        old, new = old.decode(), new.decode()
    except UnicodeDecodeError:
        return ["its bytes differ"]
    values = parsed(name, old), parsed(name, new)
    if None not in values and (found := list(value_differences(*values))):
        real = (each for each in found if not is_rounding(*each))
        return [f"{path}: {before!r:.200} became {after!r:.200}" for path, before, after in real]
    lines = difflib.unified_diff(old.split("\n"), new.split("\n"), n=0, lineterm="")
    return [line[:300] for line in lines][2:]


def files_in(folder):
    paths = filter(Path.is_file, folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def compare(old_folder, new_folder):
    """Print what differs, and return the number of such files."""
    old, new, differing = files_in(old_folder), files_in(new_folder), 0
    names = sorted(old.keys() | new.keys())
    for name in names:
        if lines := differences(name, old.get(name), new.get(name)):
            differing += 1
            print(name, *lines[:MOST_LINES_SHOWN], sep="\n    ")
    cases = {name.partition("/")[0] for name in names}
    print(f"{len(cases)} cases, {len(names):,} files: {differing:,} differ")
    return differing


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("commit", nargs="?", default=LATEST_RELEASE)
    parser.add_argument("-k", default="", metavar="REGEX", help="play only the cases that match")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for both outputs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        old, new = ((arguments.keep or Path(scratch)).resolve() / name for name in ("old", "new"))
        lay_out_commit(arguments.commit, old)
        lay_out(ROOT, new)
        players = [start_playing(tree, arguments.k) for tree in (old, new)]
        codes = [player.wait() for player in players]
        return int(bool(compare(old / "out", new / "out") or any(codes)))


if __name__ == "__main__":
    sys.exit(main())
