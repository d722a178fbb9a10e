"""Everything that shows a run to a person: the live page, metrics, reports and figures.

Start with `fold/`, which turns the observer's events into frames. `live/` shows those of a run
under way, and `report/` those of a stored one. Both use the scripts in `page/`.
"""
