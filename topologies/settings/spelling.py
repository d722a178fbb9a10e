"""How settings are spelt, wherever they are given: in an option, a variable, a file or a call."""

from collections.abc import Iterable

from ...game.errors import InputError
from .durations import TWO_PARAMETER_DELAYS

PLOT_FORMATS = ("png", "svg", "pdf")
_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "on", "1"), True)
_TRUTHS |= dict.fromkeys(("false", "f", "no", "n", "off", "0"), False)


def setting_name(name: object) -> str:
    """Return `time_limit` for `time-limit` and `--time-limit` too."""
    return str(name).strip().lstrip("-").replace("-", "_")


def option_name(setting: str) -> str:
    """Return `--time-limit` for `time_limit`."""
    return "--" + setting.replace("_", "-")


def truth(value: object) -> bool | None:
    """Read a word such as `yes` or `off`. Return None if it is neither true nor false."""
    return _TRUTHS.get(str(value).strip().lower())


def split_values(listed: str) -> list[str]:
    """Split at `;`, or else at each comma that isn't part of a delay."""
    pieces = iter(listed.split(";" if ";" in listed else ","))
    values = []
    for piece in filter(None, map(str.strip, pieces)):
        if "," not in piece and piece.lower().partition(":")[0] in TWO_PARAMETER_DELAYS:
            piece += "," + next(pieces, "").strip()
        values.append(piece)
    return values


def varied_setting(text: str) -> tuple[str, list[str]]:
    """Read one `--vary` as a setting's name and its values."""
    name, equals, listed = text.partition("=")
    if not equals or not listed.strip():
        raise InputError(
            f"--vary is {text!r}: write NAME=A,B,C, as in delay=0,1s,10s.", about="--vary"
        )
    return setting_name(name), split_values(listed)


def plot_formats(given: str | Iterable[str]) -> list[str]:
    """Read `png,svg` or a list of formats. None at all means PNG."""
    text = given if isinstance(given, str) else ",".join(given)
    formats = list(dict.fromkeys(word.strip(" .").lower() for word in (text or "png").split(",")))
    if not set(formats) <= set(PLOT_FORMATS):
        raise InputError(
            f"--plots is {text!r}: give any of {','.join(PLOT_FORMATS)}.", about="--plots"
        )
    return formats
