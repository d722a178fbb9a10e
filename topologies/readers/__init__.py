"""From rows to meaning: stations, users and placements.

Start with `site_list.py`. It shares `positions.py` with `users.py`.
"""
