"""Rules: how a station chooses its placement. The module of each rule's name defines `RULE`."""
