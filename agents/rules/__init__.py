"""Rules: how a station chooses its placement.

`base.py` says what a rule is. The module of each rule's name defines `RULE`, so a module that is
added here is a new rule.
"""
