"""Servers' logs that are lines of text, as tables: Common or Combined, W3C, and Squid's."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..dates import in_iso_form
from ..table import Record, Table
from .known_logs import SQUID, W3C, as_log, keep_requests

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
_LOOKED_AT = 8192


def web_log_table(path: Path, text: str, lines: Iterable[str], plain: bool) -> Table | None:
    """Return the requests that a cache could have served, if the text starts as such a log does.

    With `plain`, only the Common Log Format is known, as in release 0.2.0.
    """
    first = text[:_LOOKED_AT].split("\n")[:3]
    if any(map(_COMMON.search, first)):
        table = Table(path, "a web server's log", _COMMON_HEADER, _common(lines))
        keep_requests(table, _COMMON_HEADER.index("method"), _COMMON_HEADER.index("status"))
        return table
    if plain:
        return None
    if any(map(_SQUID.match, first)):
        return as_log(Table(path, "", _SQUID_HEADER, _squid(lines)), SQUID)
    if (fields := _FIELDS.search(text, 0, 8 * _LOOKED_AT)) and re.search(
        r"(?i)\bcs?-(uri|ip)", fields[1]
    ):
        header = list(dict.fromkeys(" ".join(_FIELDS.findall(text)).split()))
        return as_log(Table(path, "", header, _w3c(lines, header)), W3C)
    return None


def _common(lines: Iterable[str]) -> Iterator[Record]:
    written = time = ""
    for number, line in enumerate(lines, 1):
        if found := _COMMON.search(line):
            if found[1] != written:
                written, time = found[1], in_iso_form(found[1])
            # The client, its identity and its user name; a virtual host can come before them.
            client = line[: found.start()].split()[-3:] or [""]
            yield number, [found[3], client[0], time, found[2], found[4], found[5]]
        elif line.strip():
            yield number, []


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
