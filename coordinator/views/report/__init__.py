"""A stored run, as one HTML file and as figures.

Start with `writer.py`. `replay.py` turns the record's events into the page's frames.
"""
