"""Scenario files, site and popularity readers, layouts and coverage geometry."""
