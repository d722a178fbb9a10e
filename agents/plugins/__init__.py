"""Rules and guards by name, ours or a user's own.

Start with `algorithms.py`, which picks a scenario's pair. `user_code.py` loads a user's, and
`digest.py` notices edits to it. `checked.py` is the station that plays it, and `mistakes.py` finds
the line at which it went wrong.
"""
