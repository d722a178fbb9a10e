"""`simulate` against the paper's algorithm as one would first write it, with Shapely and NumPy."""

import numpy as np
import shapely

import cachefleet

from .measuring import DENSE, cpu_seconds, report

RADIUS, FILES, CAPACITY = 700, 200, 3


def literal_run(seed: int) -> float:
    """Cut the discs into regions, then best-respond at random until nobody can improve."""
    centres = shapely.points(np.loadtxt(DENSE, delimiter=",", skiprows=1, usecols=(1, 2)))
    discs = shapely.buffer(centres, RADIUS, quad_segs=64)
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(shapely.boundary(discs))]))
    covers = shapely.contains(discs[None, :], shapely.point_on_surface(faces)[:, None])
    shares = shapely.area(faces) * covers.any(axis=1)
    shares /= shares.sum()
    weights = 1 / np.arange(1, FILES + 1)
    weights /= weights.sum()
    held = np.zeros((len(discs), FILES))
    held[:, :CAPACITY] = 1
    random, unsettled = np.random.default_rng(seed), np.ones(len(discs), dtype=bool)
    while unsettled.any():
        station = random.integers(len(discs))
        others = covers[covers[:, station]]
        others[:, station] = False
        # The paper's q: over the station's regions, the product of (1 − b) over the other caches.
        missed = np.array([np.prod(1 - held[region], axis=0) for region in others])
        values = weights * (shares[covers[:, station]] @ missed)
        best = np.argsort(-values, kind="stable")[:CAPACITY]
        if values[best].sum() > values @ held[station] + 1e-15:
            held[station] = np.isin(np.arange(FILES), best)
            unsettled |= others.any(axis=0)
        unsettled[station] = False
    return float(shares @ (covers @ held > 0) @ weights)


def main() -> None:
    """Print both times over the same three seeds, geometry included."""
    hits: dict[str, list[float]] = {}
    theirs, ours = cpu_seconds(
        lambda: hits.update(literal=[literal_run(seed) for seed in range(3)]),
        lambda: hits.update(
            ours=[cachefleet.simulate(DENSE, seed=n).hit_probability for n in range(3)]
        ),
        repeats=2,
    )
    print(f"  literal: {theirs / 3:.2f} s a run, hit probability {np.mean(hits['literal']):.4f}")
    print(f"  cachefleet: {ours / 3:.3f} s a run, hit probability {np.mean(hits['ours']):.4f}")
    report("literal / cachefleet", theirs / ours, at_least=10)
