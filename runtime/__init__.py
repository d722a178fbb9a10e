"""Running one scenario, on either clock.

Start with `engine.py`, which drives the stations and the observer in virtual time, or with
`fleet.py`, which does so over MQTT. `engines.py` adds requests and traces to the engine.
`outputs.py` gives both clocks the same logs, narration and record.
"""
