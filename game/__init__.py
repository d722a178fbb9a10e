"""The mathematics of the placement game, with no I/O."""
