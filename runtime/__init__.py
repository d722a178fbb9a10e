"""Running one scenario, on either clock.

`engine.py` drives the stations and the observer in virtual time, `engines.py` adds
requests and traces to it, and `fleet.py` over MQTT. Start
with either. `outputs.py` gives both the same logs, narration and record.
"""
