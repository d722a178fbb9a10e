"""A schedule: a run's first steps, as text. See docs/reference/checking.md."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ...game.errors import InputError
from ...topologies.settings.durations import parse_duration
from ...topologies.settings.file import SCENARIO_MARK, SCHEDULE_SUFFIX
from ...topologies.tables.findings import printable
from ...topologies.tables.text import read_text

FORMAT = 1
HEADING = "cachefleet schedule"
MESSAGE_KINDS = ("placement", "token", "message", "death")
BEAT_PARTS = ("placement", "status", "guard")
CRASHES = ("crash", "recover")
"""The steps that change which stations are running."""
MOST_STEPS = 100_000

_WORD = re.compile(r'\s*(?:(#.*)|("(?:[^"\\]|\\.)*")|([^\s"#]+))')
_PLAIN = re.compile(r"[\w.:/+-]+")


class _Form(NamedTuple):
    """What may follow a verb: so many stations, then one of `kinds`, then perhaps a number."""

    stations: int
    kinds: Sequence[str] = ()
    numbered: bool = False


_ON_A_LINK = _Form(2, MESSAGE_KINDS, numbered=True)
_FORMS = {
    "wake": _Form(1),
    "beat": _Form(1, BEAT_PARTS),
    "deliver": _ON_A_LINK,
    "lose": _ON_A_LINK,
    "duplicate": _ON_A_LINK,
    "report": _Form(1, numbered=True),
    "crash": _Form(1),
    "recover": _Form(1),
    "wait": _Form(0),
}


class Step(NamedTuple):
    """One thing that happens. It is about the `nth` oldest message of its `kind`, if about any.

    `draw` is the first random number that the station's rule or guard gets in this step.
    """

    verb: str
    stations: tuple[str, ...] = ()
    kind: str = ""
    nth: int = 1
    draw: float | None = None
    seconds: float = 0.0

    def __str__(self) -> str:
        names = (
            name if _PLAIN.fullmatch(name) else json.dumps(name, ensure_ascii=False)
            for name in self.stations
        )
        words = [self.verb, *names, self.kind, str(self.nth) if self.nth > 1 else ""]
        words += [f"{self.seconds!r}s"] if self.verb == "wait" else []
        words += [] if self.draw is None else ["draw", repr(self.draw)]
        return " ".join(filter(None, words))


@dataclass(frozen=True)
class Schedule:
    """Its `steps`, and then its `lap` so many times. `scenario` is a file that holds its own."""

    steps: Sequence[Step]
    lap: Sequence[Step] = ()
    laps: int = 0
    scenario: Path | None = None

    def __iter__(self) -> Iterator[Step]:
        yield from self.steps
        for _ in range(self.laps):
            yield from self.lap

    @property
    def has_a_crash(self) -> bool:
        """Whether a station crashes in it."""
        return any(step.verb == "crash" for step in (*self.steps, *self.lap))

    def lines(self, remarks: Iterable[str] = ()) -> list[str]:
        """Return the steps as they are written, each with its remark if there are any."""
        lines = [str(step) for step in (*self.steps, *self.lap)]
        width = max(map(len, lines), default=0)
        for number, remark in zip(range(len(lines)), remarks, strict=False):
            lines[number] = f"{lines[number]:<{width}}  # {printable(remark)}"
        if self.lap:
            lines.insert(len(self.steps), f"loop {self.laps}")
        return lines

    def text(self, about: str = "", remarks: Iterable[str] = (), scenario: str = "") -> str:
        """Return the file. `scenario` is the text of a scenario file."""
        lines = [f"{HEADING} {FORMAT}", *([f"# {printable(about)}"] if about else ()), ""]
        lines += self.lines(remarks)
        return "\n".join(lines) + (f"\n\n--- scenario\n{scenario}" if scenario else "\n")


def load_schedule(source: object) -> Schedule:
    """Read a schedule from a file, or from a list of its steps."""
    if isinstance(source, list | tuple) and all(isinstance(line, str) for line in source):
        return _parse(enumerate(source, 1), "schedule")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"schedule is {source!r:.60}: give a file, or a list of steps as text.")
    path = Path(source)
    if not path.exists() or path.is_dir():
        raise InputError(f"--schedule {path}: no such file.")
    text, *scenario = SCENARIO_MARK.split(re.sub(r"\r\n?", "\n", read_text(path)), 1)
    if not text.strip():
        raise InputError(f"{path} is empty. Write a step on each line, such as `wake s01`.")
    if scenario and path.suffix.lower() != SCHEDULE_SUFFIX:
        raise InputError(f"{path} holds a scenario, so its name must end in {SCHEDULE_SUFFIX}.")
    schedule = _parse(enumerate(text.split("\n"), 1), str(path))
    return replace(schedule, scenario=path) if scenario else schedule


def _parse(lines: Iterable[tuple[int, str]], source: str) -> Schedule:
    steps: list[Step] = []
    lap: list[Step] = []
    laps = 0
    for number, line in lines:
        try:
            words = _words(line)
            if [word.lower() for word in words[:2]] == HEADING.split():
                _check_format(words[2:])
            elif words and words[0].lower() == "loop":
                if laps or len(words) != 2:
                    raise ValueError("give one `loop` at most, with the number of laps")
                laps = _count(words[1])
            elif words:
                (lap if laps else steps).append(_step(words))
            if len(steps) + laps * len(lap) > MOST_STEPS:
                raise ValueError(f"the schedule is past the limit of {MOST_STEPS:,} steps")
        except ValueError as error:
            where = f"{source}, line {number} is {line.strip()[:80]!r}"
            raise InputError(f"{where}: {str(error).rstrip('.')}.") from None
    return Schedule(steps, lap, laps)


def _words(line: str) -> list[str]:
    words, position, line = [], 0, line.rstrip()
    while position < len(line):
        if not (match := _WORD.match(line, position)):
            raise ValueError("a quotation mark isn't closed")
        _, quoted, plain = match.groups()
        words += [json.loads(quoted)] if quoted else [plain] if plain else []
        position = match.end()
    return words


def _check_format(words: Sequence[str]) -> None:
    if len(words) != 1:
        raise ValueError(f"write `{HEADING} {FORMAT}`")
    if _count(words[0]) > FORMAT:
        raise ValueError("the format is newer than this release; upgrade cachefleet to read it")


def _step(words: Sequence[str]) -> Step:
    verb = words[0].lower()
    if verb not in _FORMS:
        raise ValueError(f"a step is one of {', '.join(_FORMS)}")
    if verb == "wait":
        return Step(verb, seconds=parse_duration(" ".join(words[1:])))
    form = _FORMS[verb]
    stations, rest = tuple(words[1 : 1 + form.stations]), list(words[1 + form.stations :])
    if len(stations) < form.stations:
        wanted = "a station" if form.stations == 1 else "the sender and then the receiver"
        raise ValueError(f"`{verb}` needs {wanted}")
    kind = rest.pop(0).lower() if rest and rest[0].lower() in form.kinds else ""
    nth = _count(rest.pop(0)) if rest and form.numbered and rest[0].isdecimal() else 1
    draw = None
    if len(rest) == 2 and rest[0].lower() == "draw":
        if not re.fullmatch(r"0|0?\.\d+", rest[1]) or float(rest[1]) >= 1:
            raise ValueError("`draw` takes a number from 0 to below 1")
        draw, rest = float(rest[1]), []
    if rest:
        kinds = f" It may name {', '.join(form.kinds)}" if form.kinds else ""
        raise ValueError(f"`{verb}` doesn't take {rest[0][:40]!r}.{kinds}")
    return Step(verb, stations, kind, nth, draw)


def _count(word: str) -> int:
    if not (word.isdecimal() and len(word) < 10 and int(word)):
        raise ValueError(f"{word[:40]!r} must be a whole number from 1")
    return int(word)
