"""One station, which knows only its neighbourhood.

Start with `station.py`, the state machine. It keeps a `view.py` of its neighbours, and asks one of
`rules/` what to hold and one of `guards/` when to move. `serving_station.py` also hears requests,
which `users/` makes, and tells of its files through `announcer.py`. `agent.py` puts a station on
MQTT.
"""
