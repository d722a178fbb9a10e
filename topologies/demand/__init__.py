"""What users ask for: a popularity that stations are told, or requests that they serve.

Start with `kinds.py`. `stream.py` gives the requests one after another, from a `log.py`, from
`shot_noise.py` or by the popularity. `readers/` reads logs and tables of popularity.
"""
