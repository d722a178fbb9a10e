"""Rules and guards by name, ours or a user's own.

Start with `algorithms.py`, which picks a scenario's pair. `user_code.py` loads a user's,
`imports.py` keeps its modules apart, and `packing.py` sends it to a worker. `digest.py` names it to
a fleet. `edition.py` notices the edits that this name misses, from `survey.py` and `mentions.py`.
`checked.py` is the station that plays it, and `mistakes.py` finds the line at which it went wrong.
"""
