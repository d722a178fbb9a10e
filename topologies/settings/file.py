"""Reading scenario files into validated settings, and writing them out again."""

import re
import shutil
import tomllib
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Protocol, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ...game.errors import InputError
from ..tables.formats.contents import sidecars_of
from ..tables.formats.heads import Head
from ..tables.frames import is_stored_frame
from ..tables.packing import PACKERS
from ..tables.stored import stored_pieces
from ..tables.text import read_text
from .demand import generator_named
from .durations import names_file, parse_delay
from .effects import LAYOUT_ONLY
from .schema import SECTION_OF, SECTIONS, EventSettings, LinkFaults, Partition, Settings
from .section import Section
from .spelling import option_name

BUNDLED = Path(__file__).parents[1] / "bundled"
SCHEDULE_SUFFIX = ".schedule"
SCENARIO_MARK = re.compile(r"(?im)^[ \t]*-{3,}[ \t]*scenario\b.*$")
"""In a schedule, the line after which its scenario follows."""
_NESTED_TABLES: dict[str, type[Section]] = {
    "events": EventSettings,
    "links": LinkFaults,
    "partition": Partition,
}
_TOML_HINTS = {
    r"^\s*```": "Remove the Markdown fence.",
    r"[\u00a0\u2000-\u200d\u202f\u3000\ufeff]": "Retype the line: it has a no-break space.",
    r"\\": "Write a path with / instead of \\, or put it in 'single quotes'.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point, and no thousands separator.",
}
_LAYOUT = ("layout", *LAYOUT_ONLY)
_INPUT_FILES = [
    (section, name)
    for section, model in SECTIONS.items()
    for name, field in model.model_fields.items()
    if Path in get_args(field.annotation)
]


class Code(Protocol):
    """A user's own code: its `files` by relative path, and the `entry` that names it among them."""

    @property
    def entry(self) -> str | None: ...

    @property
    def files(self) -> Mapping[str, bytes]: ...


def bundled_names() -> list[str]:
    """Return the names of the scenarios that come with the package."""
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def read_settings(source: str | Path, overrides: Mapping[str, object]) -> Settings:
    """Read a bundled scenario, a TOML file or a bare site list, and lay `overrides` over it."""
    path = Path(source)
    if str(source) in bundled_names() and not path.is_file():
        path = BUNDLED / f"{source}.toml"
    elif (stored := path / "scenario" / "scenario.toml").is_file():
        raise InputError(f"{source} is a run record. To play it again, give {stored}.")
    elif not path.exists():
        raise InputError(
            f"{source}: no such file.{suggest(str(source), bundled_names())} Give a site list, "
            f"a scenario file or a bundled scenario ({', '.join(bundled_names())})."
        )
    is_scenario = path.suffix.lower() in (".toml", SCHEDULE_SUFFIX)
    tables = _read_tables(path) if is_scenario else {"stations": {"file": path}}
    tables = _with_delays_read(tables, path.parent, _reading(tables, overrides), f"{source}: ")
    return validate(tables, overrides, str(source))


def validate(tables: Mapping[str, Any], overrides: Mapping[str, object], source: str) -> Settings:
    """Check the tables of a scenario, with `overrides` named as options are."""
    merged: dict[str, Any] = {section: {} for section in SECTIONS} | dict(tables)
    for section in SECTIONS:
        if not isinstance(merged[section], Mapping):
            raise InputError(f"{source}: `{section}` must be a table, headed [{section}].")
    if overrides.get("file") is not None:  # it takes the place of the scenario's own layout
        merged["stations"] = {k: v for k, v in merged["stations"].items() if k not in _LAYOUT}
    for name, value in _with_delays_read(overrides, Path(), _reading(merged, overrides)).items():
        if name == "events":
            merged[name] = [value] if isinstance(value, Mapping) else value
        elif name not in SECTION_OF:
            raise InputError(f"There is no setting `{name}`.{suggest(name, SECTION_OF)}")
        elif value is not None:
            merged[SECTION_OF[name]] = {**merged[SECTION_OF[name]], name: value}
    try:
        return Settings.model_validate(merged)
    except ValidationError as error:
        raise _explained(error.errors()[0], source, overrides) from None


def tables_of(settings: Settings) -> dict[str, Any]:
    """Return the tables that validate to these settings again."""
    return {"format": settings.format} | settings.model_dump(
        mode="json", exclude_none=True, exclude_unset=True
    )


def write_scenario(
    settings: Settings,
    folder: Path,
    code: Mapping[str, Code] | None = None,
    log_head: int | None = None,
) -> Path:
    """Write `scenario.toml` and copies of the files that it reads, so that the folder can move.

    That includes the `code` of a user's own rule and guard, as it was when it was loaded. Of a
    log, only the first `log_head` rows are copied, if no more were read.
    """
    import tomli_w

    folder.mkdir(parents=True, exist_ok=True)
    tables = tables_of(settings)
    for section, name in _INPUT_FILES:
        if isinstance(original := getattr(getattr(settings, section), name), Path):
            packed = any(original.suffix == packer.suffix for packer in PACKERS)
            suffixes = original.suffixes[-2:] if packed else [original.suffix]
            suffixes = [".csv"] if is_stored_frame(original) else suffixes
            if name == "requests" and log_head is not None:
                copy = folder / f"{section}-{name}-head{''.join(suffixes[: -1 if packed else 1])}"
                _copy_head(original, copy, log_head)
            else:
                copy = folder / f"{section}-{name}{''.join(suffixes)}"
                _copy(original, copy)
            for suffix, sidecar in sidecars_of(original).items():
                _copy(sidecar, copy.with_suffix(suffix))
            tables[section][name] = copy.name
    for role, own in (code or {}).items():
        tables["agents"][role] = own.entry or tables["agents"][role]
        for name, content in own.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
    path = folder / "scenario.toml"
    path.write_text(tomli_w.dumps({k: v for k, v in tables.items() if v}), encoding="utf-8")
    return path


def input_files(settings: Settings) -> list[Path]:
    """Return the files that a scenario reads."""
    paths = (getattr(getattr(settings, section), name) for section, name in _INPUT_FILES)
    return [path for path in paths if isinstance(path, Path)]


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, if any is near."""
    return "".join(f" Did you mean `{match}`?" for match in get_close_matches(word, list(known), 1))


def _reading(tables: Mapping[str, Any], overrides: Mapping[str, object]) -> dict[str, Any]:
    """Return the checked settings that say how input files are written."""
    stations = tables.get("stations")
    given = {
        name: overrides.get(name) or (stations.get(name) if isinstance(stations, dict) else None)
        for name in ("encoding", "decimal")
    }
    try:
        return SECTIONS["stations"].model_validate(given).model_dump(include=set(given))
    except ValidationError:  # explained when the whole scenario is checked
        return {}


def _with_delays_read(
    given: Any, folder: Path, reading: dict[str, Any], where: str = "--", name: str = ""
) -> Any:
    """Replace each delay that names a file with its values, which then travel in the setting."""
    if isinstance(given, Mapping) and name not in ("param", "start", "columns", "where"):
        return {k: _with_delays_read(v, folder, reading, where, k) for k, v in given.items()}
    if isinstance(given, list | tuple) and name in ("events", "links"):
        return [_with_delays_read(each, folder, reading, where) for each in given]
    if name not in ("delay", "coordinator_delay") or not names_file(given):
        return given
    try:
        return parse_delay(given, folder, **reading)
    except (ValueError, OSError) as error:
        key = name.replace("_", "-") if where == "--" else name
        raise InputError(f"{where}{key}: {str(error).rstrip('.')}.", about=where + key) from None


def _copy(original: Path, copy: Path) -> None:
    if not original.is_file():  # a pipe, of which only what was read is left
        copy.write_bytes(b"".join(stored_pieces(original)))
    elif not (copy.exists() and copy.samefile(original)):
        shutil.copyfile(original, copy)


def _copy_head(original: Path, copy: Path, rows: int) -> None:
    if (head := Head(original).first(rows)) is None:
        raise InputError(f"{original} has become shorter since it was read; load it again")
    copy.write_bytes(head)


def _read_tables(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    if path.suffix.lower() == SCHEDULE_SUFFIX:
        steps, *scenario = SCENARIO_MARK.split(text, 1)
        if not scenario:
            raise InputError(f"{path} is a schedule with no scenario. Give it to --schedule.")
        text = "\n" * steps.count("\n") + scenario[0]  # so that errors name the right line
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_toml_hint(text, error)}") from None
    _check_format(path, tables.pop("format", 1))
    for section, name in _INPUT_FILES:
        table = tables.get(section)
        if isinstance(table, dict) and isinstance(table.get(name), str):
            if name == "requests" and generator_named(table[name]):
                continue
            table[name] = path.parent / Path(table[name]).expanduser()
    return tables


def _check_format(path: Path, given: object) -> None:
    """Accept 1 however it is written, and blame our age only for a later number."""
    number = re.fullmatch(r"\s*[vV]?(\d{1,9})(\.0*)?\s*", str(given))
    if number and int(number[1]) > 1:
        raise InputError(f"{path} has format {given!r}; upgrade cachefleet to read it.")
    if not (given is True or (number and int(number[1]) == 1)):
        raise InputError(
            f"{path}: format is {given!r}, but it is the version of the scenario file. "
            "Write format = 1, or leave it out."
        )


def _toml_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    for pattern, hint in _TOML_HINTS.items():
        if re.search(pattern, line):
            return hint
    return 'Write one `key = value` on a line, with text in straight quotes, as in wake = "1s".'


def _explained(error: ErrorDetails, source: str, overrides: Mapping[str, object]) -> InputError:
    location = error["loc"]
    words = [part for part in location if isinstance(part, str)]
    if len(words) > 1 and words[0] in SECTIONS and overrides.get(words[1]) is not None:
        where = option_name(words[1])
    else:
        path = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location)
        where = f"{source}: {path.lstrip('.')}"
    if error["type"] == "extra_forbidden":
        return InputError(f"{where} is not a known key.{_hint_for_key(words)}", about=where)
    if error["type"] == "missing":
        return InputError(f"{where} is missing.", about=where)
    problem = error["msg"].removeprefix("Value error, ").replace("Input should", "it must", 1)
    given = "" if isinstance(error["input"], Mapping) else f" is {str(error['input'])[:80]!r}"
    return InputError(f"{where}{given}: {problem.rstrip('.')}.", about=where)


def _hint_for_key(words: list[str]) -> str:
    *tables, key = words
    if key in SECTION_OF and (not tables or tables[-1] in SECTIONS):
        return f" It belongs under [{SECTION_OF[key]}]."
    known = {**SECTIONS, **_NESTED_TABLES}.get(tables[-1] if tables else "", Settings).model_fields
    return suggest(key, known) or f" The keys here are {', '.join(known)}."
