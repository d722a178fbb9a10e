"""`check`: a rule and a guard under every order of wake-ups, deliveries and heartbeats.

`runner.py` leads. The search that can prove is built up from `machine.py`, `model.py` and
`graph.py`, and `verdicts.py` looks into its graph. `playing.py` tries schedules one by one on the
engine of `simulate`, and no violation is reported until it has happened there.
"""
