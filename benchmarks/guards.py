"""What each guard needs to converge on a dense network, over 20 seeds."""

from itertools import product
from statistics import median

import cachefleet

from .measuring import DENSE, ROOT, report, spread

SEEDS = 20
# MGM sends so many messages that it is measured at one ratio only.
GUARDS = {
    "lock": ("lock", (1, 10, 100)),
    "backoff": ("backoff", (1, 10, 100)),
    "mgm": (str(ROOT / "examples" / "mgm.py"), (10,)),
}


def runs(guard: str, ratio: float, loss: float = 0) -> list[dict[str, float]]:
    """Return the rows of one setting, all of which must have converged."""
    rows = cachefleet.sweep(
        DENSE, {}, seeds=SEEDS, guard=guard, delay=spread(ratio), loss=loss
    ).runs
    assert all(row["status"] == "converged" for row in rows), f"{guard} failed at ratio {ratio}"
    return rows


def main() -> None:
    """Print medians at each ratio of delay to wake interval."""
    print("  guard    ratio  loss   delays  slowest  moves  harmful (most)  messages   repeats")
    for name, (guard, ratios) in GUARDS.items():
        for loss, ratio in product((0, 0.2), ratios):
            rows = runs(guard, ratio, loss)
            time, moves, messages, repeats = (
                median(row[n] for row in rows)
                for n in ("converged_at", "moves", "messages", "repeats")
            )
            slowest, harmful = (
                max(row[n] for row in rows) for n in ("converged_at", "harmful_moves")
            )
            print(
                f"  {name:8} {ratio:5} {loss:5.0%} {time / ratio:8.0f} {slowest / ratio:8.0f} "
                f"{moves:6.0f} {harmful:15} {messages:9,.0f} {repeats:9,.0f}",
                flush=True,
            )
    guarded, plain = (
        median(r["converged_at"] for r in runs(guard, 0)) for guard in ("backoff", "none")
    )
    report("without delay, backoff / unguarded", guarded / plain, at_most=1.5)
