"""Servers' logs that are lines of text, as tables: Common or Combined, W3C, Squid's, JSON."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ....game.errors import InputError
from ..dates import in_iso_form
from ..findings import counted, some
from ..table import SAMPLE_ROWS, Recogniser, Record, Table
from .json_tables import json_table
from .known_logs import SQUID, W3C, as_log, keep_requests, recognised, warn_of_hosts

_COMMON = re.compile(r'\[([^\]\n]+)\] "([A-Z]+) (\S+)[^"\n]*" (\d{3}) (\d*)')
# What one response carried is often not its file's size, so that column has no usual name of one.
_COMMON_HEADER = ["url", "client", "time", "method", "status", "response_bytes"]
_SQUID = re.compile(r"\s*\d{9,10}\.\d+\s+-?\d+\s+\S+\s+\w+/\d{3}\s+\d+\s+\S+\s+\S")
_SQUID_HEADER = [
    *("time", "elapsed", "client", "result", "response_bytes"),
    *("method", "url", "user", "peer", "type"),
]
_FIELDS = re.compile(r"(?im)^[ \t\ufeff]*#[ \t]*Fields:(.*)$")
_W3C_CELL = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')
_VIRTUAL_HOST = re.compile(r"([\w.-]+\.[a-zA-Z][\w-]*|localhost)(?::\d+)?")
_JSON_LINE = re.compile(r'\s*\{\s*".*\}\s*$')
_LOOKED_AT, _SAMPLED = 8192, 65536


def web_log_table(
    path: Path, text: str, lines: Iterable[str], recognise: Recogniser, plain: bool
) -> Table | None:
    """Return the requests that a cache could have served, if the text starts as such a log does.

    With `plain`, only the Common Log Format is known, and by its first three lines, as in 0.2.0.
    """
    first = text[:_LOOKED_AT].split("\n")[:3]
    sample = [] if plain else text[:_SAMPLED].split("\n")[:SAMPLE_ROWS]

    def looks_like(match: Callable[[str], object]) -> bool:
        # A server may write many lines of its own before the first request.
        return any(map(match, first)) or 20 * sum(map(bool, map(match, sample))) > len(sample)

    if looks_like(_COMMON.search):
        table = Table(path, "a web server's log", _COMMON_HEADER, iter(()))
        table.replace_records(_common(lines, table))
        keep_requests(table, _COMMON_HEADER.index("method"), _COMMON_HEADER.index("status"))
        return table
    if plain:
        return None
    if looks_like(_SQUID.match):
        return as_log(Table(path, "", _SQUID_HEADER, _squid(lines)), SQUID)
    fields = _FIELDS.search(text, 0, _SAMPLED)
    if fields and re.search(r"(?i)\bcs?-(uri|ip)", fields[1]):
        return _w3c_table(path, [each.split() for each in _FIELDS.findall(text)], lines)
    if looks_like(_JSON_LINE.match):
        return _json_among_text(path, sample, lines, recognise)
    return None


def _w3c_table(path: Path, field_lists: list[list[str]], lines: Iterable[str]) -> Table:
    header = list(dict.fromkeys(name for fields in field_lists for name in fields))
    table = as_log(Table(path, "", header, _w3c(lines, header)), W3C)
    used = [name for column, name in enumerate(header) if column in table.used]
    if lacking := [name for name in used if not all(name in each for each in field_lists)]:
        table.warnings.append(f"its fields change, and a part of it has no {some(lacking)}")
    return table


def _json_among_text(
    path: Path, sample: list[str], lines: Iterable[str], recognise: Recogniser
) -> Table | None:
    """Return a known JSON log that a server has mixed with lines of text."""
    try:
        objects = "\n".join(filter(_JSON_LINE.match, sample))
        if not recognised(json_table(path, objects, recognise)).is_log:
            return None
    except InputError:
        return None
    stripped = [line.strip() for line in lines]
    # Empty lines keep an error's line number right.
    objects = "\n".join(line if line.startswith("{") else "" for line in stripped)
    table = recognised(json_table(path, objects, recognise))
    others = sum(1 for line in stripped if line and not line.startswith("{"))
    table.notes.append(f"{counted(others, 'line')} of text between its JSON left out")
    return table


def _common(lines: Iterable[str], table: Table) -> Iterator[Record]:
    written = time = ""
    hosts = set()
    for number, line in enumerate(lines, 1):
        if found := _COMMON.search(line):
            if found[1] != written:
                written, time = found[1], in_iso_form(found[1])
            # The client, its identity and its user name; a virtual host can come before them.
            words = line[: found.start()].split()
            hosts.update(words[-4:-3])
            client = words[-3:] or [""]
            yield number, [found[3], client[0], time, found[2], found[4], found[5]]
        elif line.strip():
            yield number, []
    warn_of_hosts(table, [host[1] for host in map(_VIRTUAL_HOST.fullmatch, hosts) if host])


def _squid(lines: Iterable[str]) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        if cells := line.split():
            # A line that is cut short may have lost the end of its address.
            whole = len(cells) >= len(_SQUID_HEADER) - 1 and _SQUID.match(line)
            yield number, cells[: len(_SQUID_HEADER)] if whole else []


def _w3c(lines: Iterable[str], header: list[str]) -> Iterator[Record]:
    """A server names its fields again whenever it starts, and they may then be other ones."""
    fields = header
    for number, line in enumerate(lines, 1):
        line = line.strip().lstrip("\ufeff")
        if line.startswith("#"):
            fields = again[1].split() if (again := _FIELDS.match(line)) else fields
        elif line:
            cells = line.split("\t") if "\t" in line else _spaced(line)
            cells = ["" if cell == "-" else cell for cell in cells]
            if len(cells) != len(fields):
                cells = []
            elif fields != header:
                named = dict(zip(fields, cells, strict=True))
                cells = [named.get(name, "") for name in header]
            yield number, cells


def _spaced(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _W3C_CELL.findall(line)]
