"""The passive coordinator, which watches a fleet and never publishes.

Start with `observer.py`, the state machine. `popularity_observer.py` completes it with
`proof.py` and `measures/`, and `request_observer.py` with the radio's score. It emits `events.py`,
which `record/` stores and `views/` shows, and gives the `result.py`. `service.py` puts it on MQTT.
"""
