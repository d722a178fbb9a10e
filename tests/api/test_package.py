"""What an installed cachefleet holds and promises."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import cachefleet
from cachefleet.cli.compose.package import package_files
from cachefleet.cli.main import COMMANDS
from cachefleet.topologies.settings.schema import SECTION_OF
from support.mqtt import cli

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = PROJECT["tool"]["setuptools"]["package-dir"].values()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.slow
def test_the_wheel_holds_every_file_under_one_name_and_runs(tmp_path, monkeypatch):
    source, installed = tmp_path / "source", tmp_path / "installed"
    for folder in FOLDERS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    expected = {
        "cachefleet/" + path.relative_to(source).as_posix().removeprefix("api/")
        for path in source.rglob("*")
        if path.is_file()
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
        assert {f"cachefleet/{name}" for name, _ in package_files()} == expected
        wheel.extractall(installed)
    monkeypatch.setenv("PYTHONPATH", str(installed))
    done = cli("run", "--wake", "50ms", "--time-limit", "150s", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["status"] == "converged"


def test_the_image_is_built_from_every_folder_and_no_other():
    admitted = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line[0] == "!"}
    assert admitted == {*FOLDERS, "pyproject.toml", "README.md", "LICENSE"}


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("python.md", cachefleet.__all__),
        ("results.md", cachefleet.Result.model_fields),
        ("scenarios.md", SECTION_OF),
        ("commands.md", COMMANDS),
    ],
)
def test_everything_public_is_documented(page, names):
    text = (ROOT / "docs" / "reference" / page).read_text(encoding="utf-8")
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_the_python_examples_run(tmp_path):
    page = (ROOT / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("converged 0.")
