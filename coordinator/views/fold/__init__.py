"""From a run's events to frames, which the live page, the terminal and the report all draw.

Start with `history.py`. `popularity_history.py` and `request_history.py` complete it for each kind
of run, and the two modules of captions put the verdict in words.
"""
