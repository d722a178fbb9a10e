"""Many runs, and what they show: `sweep/`, `compare/`, `news/` and `paper/`.

Each plans its `trials.py`, which `workers.py` runs side by side, and `statistics.py` sums up.
"""
