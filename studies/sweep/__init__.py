"""Every combination of some settings, over many seeds.

Start with `runner.py`. `rows.py` makes its tables, `result.py` is what it returns, and `store.py`
is the folder that it resumes.
"""
