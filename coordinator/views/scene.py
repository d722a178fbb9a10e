"""The part of a page that stays the same throughout a run: the map and the settings."""

from collections import Counter
from pathlib import PureWindowsPath

import numpy as np
from numpy.typing import NDArray

from ...broker.faults import FaultsInForce
from ...topologies.geometry.drawing import map_outlines, map_view
from ...topologies.scenario import Scenario
from ...topologies.settings.demand import REQUEST_RULES
from ...topologies.settings.durations import format_duration
from .fold.history import Json

_ALONG_THE_BEAM = 0.25
_READABLE_NEIGHBOURS, _READABLE_LINKS = 8, 60
_CURVE_BITS = 12


def scene_of(scenario: Scenario) -> Json:
    """Return stations and links in metres. No path or place on Earth is given away."""
    sites, regions = scenario.network.sites, scenario.game.regions
    x, y, radius = map_view(sites)
    outlines = map_outlines(sites)
    # The sectors of one mast would hide each other, so each is marked a little way along its beam.
    places = list(zip(x.tolist(), y.tolist(), strict=True))
    sharing = Counter(places)
    for station, rings in enumerate(outlines):
        if rings and sharing[places[station]] > 1:
            ahead = np.mean(rings[0], axis=0) - places[station]
            x[station], y[station] = places[station] + _ALONG_THE_BEAM * ahead
    return {
        "name": scenario.name,
        "settings": main_settings(scenario),
        "requests": scenario.has_requests,
        "ids": list(scenario.ids),
        "x": x.round(2).tolist(),
        "y": y.round(2).tolist(),
        "radius": radius.round(2).tolist(),
        "outlines": outlines,
        "torus": sites.torus,
        "pairs": regions.pairs.ravel().tolist(),
        "dense": len(regions.pairs) > max(_READABLE_LINKS, _READABLE_NEIGHBOURS * len(x) / 2),
        "order": _along_a_curve(x, y),
        "depth": float(regions.shares @ regions.depths),
    }


def main_settings(scenario: Scenario) -> dict[str, str]:
    """Return the settings that tell runs apart, in words."""
    settings, game = scenario.settings, scenario.game
    agents, rate = settings.agents, settings.demand.request_rate
    smallest, largest = min(game.capacities), max(game.capacities)
    words = {
        "stations": f"{len(game):,}",
        "files": f"{len(game.catalogue):,}",
        "capacity": f"{smallest:,}" + (f" to {largest:,}" if largest > smallest else ""),
        "rule": _short_name(agents.rule),
        "guard": _short_name(agents.guard),
        "wake": format_duration(agents.wake),
    }
    if source := scenario.demand.source:
        words |= {"requests": source, "rate": "the log's" if rate == "log" else f"{rate:,g}/s"}
    if not scenario.demand.fixed_files:
        del words["files"]
    if agents.rule in REQUEST_RULES:  # these act on requests, not at wake-ups
        del words["guard"], words["wake"]
    if agents.param:
        words["parameters"] = ", ".join(agents.param)
    words |= FaultsInForce(settings.network).in_words()
    if agents.epsilon:
        words["epsilon"] = f"{agents.epsilon:g}"
    return words | {"seed": str(settings.run.seed)}


def _short_name(algorithm: str) -> str:
    """Name a user's code by its class or else its file. A Windows path splits at either slash."""
    name = PureWindowsPath(algorithm.rpartition(":")[2]).name
    return name if name.lower().endswith(".py") else name.rpartition(".")[2]


def _along_a_curve(east: NDArray[np.float64], north: NDArray[np.float64]) -> list[int]:
    """Order the stations along a Hilbert curve, which keeps close ones together."""
    last = 2**_CURVE_BITS - 1
    scale = last / (max(np.ptp(east), np.ptp(north)) or 1.0)
    x, y = (((axis - axis.min()) * scale).astype(np.int64) for axis in (east, north))
    distance = np.zeros_like(x)
    for bit in reversed(range(_CURVE_BITS)):
        right, up = x >> bit & 1, y >> bit & 1
        distance = 4 * distance + (3 * right ^ up)
        mirror = last * (right > up)
        x, y = np.where(up, x, y ^ mirror), np.where(up, y, x ^ mirror)
    return [int(station) for station in np.argsort(distance, kind="stable")]
