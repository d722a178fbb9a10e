"""Reading measured delays from a table, or from the output of `ping`."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...game.arrays import Floats
from ...game.errors import InputError
from ..tables.columns import key, words
from ..tables.dates import SECOND, duration
from ..tables.findings import Doubt, Findings, quoted
from ..tables.formats.contents import contents_of
from ..tables.formats.opening import open_table
from ..tables.quantities import is_blank, numbers
from ..tables.summaries import end_labels, skip_summaries
from ..tables.table import MAX_ROWS, Rows, Table
from ..tables.text import decode

_UNITS = {
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-9),
    **dict.fromkeys(("us", "μs", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "milliseconds", "мс"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
}
_DELAY_WORDS = {"delay", "delays", "latency", "latencies", "rtt", "ping", "lag", "owd"}
_LOST = ("*", "timeout", "timed out", "lost")
_REPLY = re.compile(
    r"(?i)\b(?:time|zeit|temps|tiempo|tempo|durata|tijd|czas|время|时间|時間) ?[=<] ?"
    r"(\d+(?:[.,]\d+)?) ?(?:ms|мс)(?!.*DUP!)"
)
_PING = re.compile(
    r"(?im)^PING6?[ (]\S+.*\bbytes\b|^Pinging \S+ .*bytes|ping6? statistics|^Ping-Statistik"
    r"|^(Request timeout|no answer yet) for icmp_seq"
)


@dataclass(frozen=True)
class _Reading:
    encoding: str | None
    decimal: str | None
    plain_logs: bool = True


def read_delays(named: str, folder: Path, encoding: str | None, decimal: str | None) -> Floats:
    """Return the seconds in `PATH`, which `#COLUMN`, `#UNIT` or both may follow."""
    name, *choices = [named] if (folder / named).is_file() else named.split("#")
    if not name.strip():
        raise InputError("name the file, as in file:ping.csv")
    path = folder / Path(name.strip()).expanduser()
    unit = _unit(choices.pop()) if choices and "".join(words(choices[-1])) in _UNITS else None
    column = "#".join(choices).strip()
    contents = contents_of(path)
    if contents.format == "text" and not column:
        text = decode(contents.data, path, encoding)[0]
        if replies := _REPLY.findall(text):
            return np.array([float(reply.replace(",", ".")) for reply in replies]) / 1000
        if _PING.search(text[:4096]):
            raise InputError(
                f"{path}: ping got no replies, or was run with -q and so doesn't list them; "
                "measure again"
            )

    def header_score(row: Sequence[str]) -> int:
        titles = [cell for cell in row if not re.match(r"\s*[-+.,]?\d", cell)]
        named_here = bool(column) and key(column) in map(key, titles)
        in_units = any(_unit(title) for title in titles if len(row) == len(titles))
        return 4 * named_here + 2 * any(map(_names_delays, titles)) + in_units

    table = open_table(path, header_score, _Reading(encoding, decimal))
    if table.separator == " " and all(len(row) == 2 and _unit(row[1]) for row in table.sample):
        # The space in `12.5 ms` parts no columns.
        records = ((line, [" ".join(row)]) for line, row in table.records)
        table = replace(
            table, header=[" ".join(table.header[: 1 + table.has_header])], records=records
        )
    return _seconds(table, _column(table, column, name), unit, named)


def _unit(title: str) -> str | None:
    return next((word for word in words(title)[-1:] if word in _UNITS), None)


def _names_delays(title: str) -> bool:
    return not _DELAY_WORDS.isdisjoint(words(title))


def _column(table: Table, wanted: str, name: str) -> int:
    titles = dict(enumerate(table.header))
    if wanted:
        found = [c for c, title in titles.items() if wanted in (title, str(c + 1))]
        found = found or [c for c, title in titles.items() if key(title) == key(wanted)]
    else:
        filled = [c for c in titles if table.sampled(c) or (table.has_header and titles[c])]
        named = [c for c in filled if _names_delays(titles[c]) and table.holds_numbers(c)]
        found = filled if len(filled) == 1 else named
    if len(found) != 1:
        problem = f"is called {quoted(wanted)}" if wanted else "is named as a delay"
        raise InputError(
            f"{table.path}: no single column {problem}; "
            f"{table.describe_columns()}. Name one, as in file:{name}#COLUMN"
        )
    return found[0]


def _seconds(table: Table, column: int, unit: str | None, named: str) -> Floats:
    title = table.header[column]
    stated = table.time_units.get(column) or _unit(title)
    if unit and stated and _UNITS[unit] != _UNITS[stated]:
        raise InputError(f"{table.path}: {title} is in {stated}; leave out #{unit}")
    unit = unit or stated
    labels = [c for c in range(len(table.header)) if not table.holds_numbers(c)]
    rows = table.load([column, *labels], Findings(), MAX_ROWS, "keep a sample of them")
    rows.settle(strict=False)
    if not rows.kept.all():
        raise rows.error(int(rows.kept.argmin()), "it has more cells than the header; mend it")
    cells = rows.cells[column]
    answered = ~is_blank(cells) & np.array([c.lower() not in _LOST for c in cells.tolist()])
    seconds = numbers(rows, column, _UNITS, _UNITS[unit] if unit else np.nan)
    for row in np.flatnonzero(answered & np.isnan(seconds)).tolist():
        seconds[row] = duration(cells[row]) / SECOND
    # A wrong guess would make every delay a thousand times too long.
    if Doubt.THOUSANDS_COMMA in rows.findings.doubts:
        raise InputError(
            f"{table.path}: a comma in {title} could be a decimal mark or a thousands separator; "
            "give --decimal point or --decimal comma"
        )
    if (wrong := answered & ~(seconds >= 0)).any():
        row = int(wrong.argmax())
        if not unit and re.fullmatch(r"[\d.,]+(e[-+]?\d+)?", cells[row], re.IGNORECASE):
            advice = f"name it, as in file:{named}#ms, or call the column delay_ms"
            raise rows.error(row, f"{rows.show(row, column)} has no unit; {advice}")
        raise rows.error(row, f"{rows.show(row, column)} is not a delay; mend or remove it")
    if not answered.any():
        raise InputError(f"{table.path}: {title} holds no delays; add some")
    _skip_summaries(rows, column, seconds)
    return seconds.compress(answered & rows.kept)


def _skip_summaries(rows: Rows, column: int, seconds: Floats) -> None:
    """Skip such rows as Total, and log it, as delays are read before a scenario has warnings."""
    log, name = logging.getLogger(__name__), rows.table.path.name
    skip_summaries(rows, [(column, seconds)])
    if not rows.kept.all():
        log.warning("%s: skipped %s, as a summary of the others", name, rows.where(~rows.kept))
    last, labels = len(rows) - 1, end_labels(rows)
    if last in labels and list(labels.values()).count(labels[last]) == 1 and seconds[last] >= 0:
        log.warning(
            "%s: %s counts as a delay, as the other rows don't give its value; if it is a "
            "summary, remove it",
            name,
            quoted(labels[last].text),
        )
