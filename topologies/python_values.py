"""From what a Python caller has at hand to the plain values and paths that settings take."""

import os
from collections.abc import Iterable, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ..game.errors import InputError
from .readers.placements import has_placement_columns, read_placements
from .settings.inputs import StationSettings
from .settings.spelling import setting_name
from .tables import frames


class FrameLabel(str):
    """Stands for a data frame in a sweep's rows, where a value must be short text."""

    path: Path


def plain(value: Any) -> Any:
    """Return NumPy's values as Python's, a time span as text, and any sequence as a list."""
    if isinstance(value, type | FrameLabel):
        return value
    if isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] in ("generic", "Y", "M"):
            raise InputError(f"{value!r} has no fixed length. Give it a unit such as 's'.")
        return f"{float(value / np.timedelta64(1, 's')):.15g}s"
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.15g}s"
    if isinstance(value, np.floating):
        return float(str(value))  # a float32 of 0.1 stays 0.1
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and not value.ndim:
        return plain(value[()])
    if isinstance(value, os.PathLike):
        return Path(os.fsdecode(value))
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if hasattr(value, "columns") or type(value).__name__ in ("NAType", "NaTType"):
        # These break any test of truth or equality, so they must go no further.
        raise InputError(f"A {type(value).__name__} was given where a plain value is needed.")
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return [plain(item) for item in items]
    return value


def plain_settings(given: Mapping[str, object]) -> dict[str, Any]:
    """Return settings under their own names, with plain values, and tables as paths."""
    named = {setting_name(name): value for name, value in given.items()}
    return {name: plain_setting(name, value) for name, value in named.items()}


def plain_setting(name: str, value: Any) -> Any:
    """Return one setting's value."""
    if isinstance(value, FrameLabel):
        return value.path
    if name not in frames.SETTINGS or value is None:
        try:
            return plain(value)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if isinstance(value, str | os.PathLike):
        if "\0" in (text := os.fsdecode(value)) or max(map(len, Path(text).parts), default=0) > 255:
            raise InputError(f"{text[:40]!r} is no possible path. Give the name of a file.")
        return plain(value)
    if name != "start":
        return frames.stored_frame(value, name)
    if isinstance(value, Mapping) and not has_placement_columns(list(map(str, value))):
        return plain(value)
    if isinstance(getattr(value, "placements", None), Mapping):  # a Result
        return value
    if hasattr(value, "to_dict") and getattr(value, "ndim", 2) == 1:  # a Series
        return plain(value.to_dict())
    # Kept in the setting itself, as a worker on another host can't read our folder.
    with frames.frames_named():
        return read_placements(frames.stored_frame(value, name), StationSettings.model_validate({}))


def labelled(name: str, value: object) -> object:
    """Return a setting's value as a sweep shows it."""
    value = plain_setting(name, value)
    if isinstance(value, Path) and frames.is_stored_frame(value):
        label = FrameLabel(f"data frame {value.parent.name[:8]}")
        label.path = value
        return label
    # np.linspace gives such numbers as 0.30000000000000004.
    return float(f"{value:.15g}") if isinstance(value, float) else value
