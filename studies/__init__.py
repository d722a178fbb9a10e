"""Many runs, and what they show: `sweep/`, `compare/`, `news/` and `paper/`.

Each hands its runs to `trials.py`, which plays them side by side with `workers.py`.
`statistics.py` gives their means and intervals, and `convergence.py` counts the cut-off runs.
"""
