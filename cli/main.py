"""The command line. It imports only the chosen command, so that `--help` is instant."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from ..game.errors import InputError, ServiceError

COMMANDS = {
    "run": "start a broker, every station and the coordinator, and end with the verdict",
    "simulate": "the same run in virtual time, with no broker",
    "agent": "run one station, or a share of them, against a broker",
    "coordinator": "watch a fleet on a broker, and give the verdict",
    "users": "play requests into a fleet on a broker",
    "compose": "write a Docker Compose project for a scenario",
    "inject": "change a running fleet: delay, loss, partitions, failures or a restart",
    "sweep": "simulate many settings and seeds, for a table and a plot",
    "compare": "show rules, baselines and the upper bound side by side",
    "news": "plot what news from the neighbours is worth: hit ratio against delay",
    "check": "try a guard under every order of messages, on a tiny network",
    "inspect": "show what was read: stations, overlaps, covered area, rows skipped",
    "report": "turn run records into one self-contained HTML file",
    "paper": "rerun the paper's experiments",
}
FAILURE, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    # BLAS threads cost every agent memory, and nothing here is large enough to gain from them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for plug-ins reads every installed package's metadata, at each start.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    try:
        return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        return _fail(error, BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILURE
    except (ServiceError, OSError) as error:
        return _fail(error, FAILURE)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)


def _dispatch(words: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="cachefleet",
        description="Cooperative caching for overlapping base stations, as a fleet of agents.",
        epilog="Start with `cachefleet run`. `cachefleet COMMAND --help` lists the options.",
    )
    parser.add_argument("--version", action="store_true", help="show the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, allow_abbrev=False, add_help=False)
        if words[:1] == [name]:
            from .help import add_help

            module = import_module(f".commands.{name}", __package__)
            command.description = module.__doc__
            module.configure(command)
            add_help(command)
            arguments, unknown = command.parse_known_args(_join_negative_values(words[1:]))
            if unknown:
                raise InputError(_explain_unknown(unknown, command))
            _admit_any_text(as_json=getattr(arguments, "json", False))
            return int(module.execute(arguments))
    if parser.parse_args(words).version:
        from importlib.metadata import version

        print("cachefleet", version("cachefleet"))
    else:
        parser.print_help()
    return 0


def _admit_any_text(as_json: bool) -> None:
    """Let names in any script reach a pipe or console whose encoding lacks them."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8" if as_json else None, errors="backslashreplace")


def _join_negative_values(words: list[str]) -> list[str]:
    """Let `--near -37.8,144.9` through, which argparse would take for two options."""
    joined: list[str] = []
    for word in words:
        negative = word[:1] == "-" and (word[1:2].isdigit() or word[1:2] == ".")
        if negative and joined and joined[-1].startswith("--") and "=" not in joined[-1]:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _explain_unknown(unknown: list[str], command: argparse.ArgumentParser) -> str:
    from difflib import get_close_matches

    word = next((word for word in unknown if word.startswith("-")), unknown[0]).partition("=")[0]
    known = [option for action in command._actions for option in action.option_strings]
    near = get_close_matches(word.lstrip("-"), [option.lstrip("-") for option in known], 1)
    hint = f"Did you mean --{near[0]}?" if near else f"See `{command.prog} --help`."
    return f"`{command.prog}` doesn't take {word}. {hint}"


def _fail(problem: object, code: int) -> int:
    print(f"cachefleet: {problem}", file=sys.stderr)
    return code
