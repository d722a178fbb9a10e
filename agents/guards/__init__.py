"""Guards: when a station may act on its best response.

`base.py` says what a guard is. The module of each guard's name defines `GUARD`.
"""
