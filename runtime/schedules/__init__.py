"""Runs whose first steps are dictated: the text of a schedule, its engine, and its story."""
