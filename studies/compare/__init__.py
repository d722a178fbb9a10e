"""Policies side by side on one scenario.

Start with `runner.py`. It holds a `contest.py`, which `popularity.py` completes, or with requests
`serving.py`. `result.py` holds and saves the figures.
"""
