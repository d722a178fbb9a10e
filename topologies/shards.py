"""Splitting a fleet by geography, so that most neighbours share a host."""

import numpy as np

from ..game.arrays import Ints
from ..game.errors import InputError
from .sites import Sites


def split(sites: Sites, count: int) -> list[list[int]]:
    """Return `count` compact groups of stations, whose sizes differ by one at most."""
    if not 1 <= count <= len(sites):
        raise InputError(f"{len(sites)} stations make from 1 to {len(sites)} shards, not {count}.")
    squeeze = np.cos(np.radians(sites.y.mean())) if sites.geographic else 1.0
    # Rounded, so that every host makes the same cuts whatever its floating point.
    x, y = sites.x.round(6) * round(float(squeeze), 3), sites.y.round(6)

    def cut(stations: Ints, parts: int) -> list[list[int]]:
        if parts == 1:
            return [sorted(stations.tolist())]
        along = x if np.ptp(x[stations]) >= np.ptp(y[stations]) else y
        ordered = stations[np.argsort(along[stations], kind="stable")]
        half = parts // 2
        middle = len(ordered) * half // parts
        return cut(ordered[:middle], half) + cut(ordered[middle:], parts - half)

    return cut(np.arange(len(sites)), count)
