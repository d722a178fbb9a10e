"""What is requested: a table of counts, or a log.

`popularity.py` reads either as a catalogue, and `requests.py` reads a log to be played.
"""
