"""How a station that is not told the popularity values files.

`estimate.py` turns the requests that it hears into rates, and `responder.py` weighs those against
what its neighbours hold. `search.py` finds the best response to those values, and `trust.py` how
far to believe the neighbours' news.
"""
