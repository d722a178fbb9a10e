"""Every combination of some settings, over many seeds.

Start with `runner.py`. `rows.py`, `curves.py` and `differences.py` work out its figures, and
`tables.py` words them. `result.py` is what it returns, and `store.py` the folder that it resumes.
"""
