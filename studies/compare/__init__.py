"""Policies side by side on one scenario.

Start with `runner.py`. `contest.py` says how policies are measured: by `popularity.py`, or with
requests by `serving.py`. `result.py` holds and saves the figures.
"""
