"""A run that is under way.

Start with `run.py`, which looks at the coordinator. `server.py` serves the page and `metrics.py`,
and `controls.py` takes what the page's controls send.
"""
