"""Each command's `--help`: examples and the common options first, and only what affects it.

`--help-all` explains the rest. An option that doesn't affect a command is still accepted, so that
one set of options or variables can serve them all.
"""

import argparse
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

_VALUES = {
    "TIME": "wake heartbeat time_limit delay_per_km",
    "DELAY": "delay coordinator_delay",
    "P": "loss duplicate ssa_p",
    "METRES": "radius max_radius spacing within merge_within",
    "FILE": "area users popularity start",
    "ROLE=COLUMN": "columns user_columns popularity_columns request_columns",
    "N": "count layout_seed nearest files capacity seed anneal_wakes request_count shot_life",
    "NAME": "layout crs sheet encoding clock",
    "RULE": "rule",
    "GUARD": "guard",
    "SOURCE": "requests",
    "NAME=VALUE": "param",
    "COLUMN=VALUE": "where",
    "IDS": "partition",
    "LAT,LON": "near",
    "W,S,E,N": "bbox",
    "DEGREES": "beam_width",
    "MARK": "decimal",
    "SIZE": "size_unit",
    "SHARE|TIME": "warm_up",
    "RATE": "request_rate",
}
VALUE_NAMES = {name: value for value, names in _VALUES.items() for name in names.split()}
"""What help calls each setting's value. Any other is a NUMBER."""

SECTION_TITLES = {
    "stations": "stations",
    "catalogue": "files",
    "demand": "requests",
    "agents": "play",
    "annealing": "annealing",
    "network": "link faults",
    "run": "the run",
}
_PLAY = "delay loss guard rule requests capacity radius wake seed"
_ONLY_MQTT = "pace"
_ONLY_USERS = "request_rate warm_up shot_life shot_volume"


@dataclass(frozen=True)
class _Page:
    """`common` and `unaffected` name options, or for `unaffected` also the titles of groups."""

    examples: Sequence[str]
    common: str = ""
    unaffected: str = ""


_PAGES = {
    "run": _Page(
        [
            "run city --follow s07",
            "run city --delay 3s --guard lock --web",
            "run --requests shot-noise --rule online --watch --web",
        ],
        f"{_PLAY} follow web web_controls watch out json",
    ),
    "simulate": _Page(
        [
            "simulate city --delay 3s --guard lock",
            "simulate sites.csv --radius 500 --out runs/mine",
            "simulate --requests access.log --rule online",
        ],
        f"{_PLAY} follow out trace twin schedule json",
        _ONLY_MQTT,
    ),
    "agent": _Page(
        ["agent sites.csv --broker mqtt://127.0.0.1:1883 --shard 1/2"],
        f"broker run_id station shard {_PLAY}",
        "time_limit coordinator_delay warm_up shot_life shot_volume",
    ),
    "coordinator": _Page(
        ["coordinator sites.csv --broker mqtt://127.0.0.1:1883 --watch --web"],
        "broker run_id watch web web_controls out json guard rule requests",
        "pace clock fifo follow warm_up shot_life shot_volume",
    ),
    "users": _Page(
        ["users sites.csv --requests access.log --rule online --broker mqtt://127.0.0.1:1883"],
        "broker run_id requests request_rate request_count rule watch",
        "annealing link_faults pace clock start time_limit follow",
    ),
    "compose": _Page(
        ["compose sites.csv --radius 500 --shards 4", "compose city --rule mine.py --out lab"],
        f"out shards acl force {_PLAY}",
    ),
    "inject": _Page(
        ["inject --broker mqtt://127.0.0.1:11883 --delay 3s --restart"],
        "broker run_id delay loss partition heal reset restart fail recover promote",
    ),
    "sweep": _Page(
        ["sweep city --vary delay=0,1s,10s --vary guard=none,lock --seeds 20"],
        f"vary seeds out json {_PLAY}",
        _ONLY_MQTT,
    ),
    "compare": _Page(
        ["compare town", "compare --policies robr,meanfield,greedy", "compare --requests zipf"],
        "policies seeds out json delay guard rule requests capacity radius",
        _ONLY_MQTT,
    ),
    "news": _Page(
        ["news", "news sites.csv --requests access.log --delays 0,1s,10s,never"],
        "delays seeds out json requests capacity radius",
        f"{_ONLY_MQTT} annealing rule guard delay clock",
    ),
    "check": _Page(
        ["check --guard lock", "check pair --guard mine.py --losses 1 --out runs/check"],
        "guard rule losses duplicates crashes fifo max_states out json",
        f"{_ONLY_MQTT} requests delay delay_per_km loss duplicate partition clock heartbeat",
    ),
    "inspect": _Page(
        ["inspect sites.csv", "inspect sites.csv --near 52.512,13.326 --within 1km"],
        "columns radius near within users popularity requests json",
        "annealing link_faults the_run rule guard param epsilon wake clock pace heartbeat "
        + _ONLY_USERS,
    ),
    "report": _Page(["report runs/mine", "report runs/a runs/b --plots pdf"]),
    "paper": _Page(["paper", "paper --sites sites.csv"]),
}


class _ShowHelp(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        print(_help_text(parser, everything=self.dest == "help_all"))
        parser.exit()


def add_help(parser: argparse.ArgumentParser) -> None:
    """Give a command its two help options, and a usage line that is short enough to read."""
    for options in (["-h", "--help"], ["--help-all"]):
        parser.add_argument(*options, action=_ShowHelp, nargs=0, default=argparse.SUPPRESS)
    arguments = "".join(
        f" [{action.metavar}]" if action.nargs == "?" else f" {action.metavar} ..."
        for action in parser._actions
        if not action.option_strings
    )
    parser.usage = f"%(prog)s{arguments} [OPTIONS]"


def _help_text(parser: argparse.ArgumentParser, everything: bool) -> str:
    page = _PAGES[parser.prog.split()[-1]]
    width = min(100, shutil.get_terminal_size((100, 24)).columns)
    groups = dict(_groups(parser, page.unaffected.split()))
    offered = {action.dest: action for actions in groups.values() for action in actions}
    common = [action for action in offered.values() if not action.option_strings]
    common += [offered[name] for name in page.common.split() or offered if name in offered]
    others = {
        title: rest
        for title, actions in groups.items()
        if (rest := [a for a in actions if a not in common])
    }
    shown = {"common options": list(dict.fromkeys(common)), **(others if everything else {})}
    parts = [
        parser.format_usage().strip(),
        *(
            textwrap.fill(" ".join(text.split()), width)
            for text in (parser.description or "").split("\n\n")
        ),
        "examples:\n" + "\n".join(f"  cachefleet {example}" for example in page.examples),
        *(f"{title}:\n{_explained(actions, width)}" for title, actions in shown.items()),
    ]
    if others and not everything:
        lines = (
            _wrapped(f"  {title}", " ".join(a.option_strings[0] for a in actions), 15, width)
            for title, actions in others.items()
        )
        parts.append("more options, which --help-all explains:\n" + "\n".join(lines))
    return "\n\n".join(parts)


def _groups(
    parser: argparse.ArgumentParser, unaffected: Sequence[str]
) -> Iterator[tuple[str, list[argparse.Action]]]:
    for group in parser._action_groups:
        title = group.title or ""
        if title.replace(" ", "_") not in unaffected:
            yield (
                "general" if title == "options" else title,
                [
                    action
                    for action in group._group_actions
                    if action.dest not in unaffected
                    and action.help != argparse.SUPPRESS
                    and not isinstance(action, _ShowHelp)
                ],
            )


def _explained(actions: Sequence[argparse.Action], width: int) -> str:
    lines = []
    for action in actions:
        value = action.metavar or "|".join(action.choices or ()) or action.dest.upper()
        name = action.option_strings[0] if action.option_strings else ""
        if isinstance(action, argparse.BooleanOptionalAction):
            name = f"--[no-]{name[2:]}"
        label = name if action.nargs == 0 else f"{name} {value}".strip()
        lines.append(_wrapped(f"  {label}", (action.help or "").replace("%%", "%"), 24, width))
    return "\n".join(lines)


def _wrapped(label: str, text: str, indent: int, width: int) -> str:
    margin = " " * indent
    body = textwrap.fill(
        text,
        max(width, 2 * indent),
        initial_indent=margin,
        subsequent_indent=margin,
        break_on_hyphens=False,
    )
    return label + (body[len(label) :] if len(label) < indent - 1 else f"\n{body}")
