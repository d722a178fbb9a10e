"""The users, who make requests. Unlike a station, they know what every cache holds.

Start with `radio.py`, the state machine that keeps the score. `client.py` puts it on MQTT.
"""
