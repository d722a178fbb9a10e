"""The passive observer: verdicts, the run record, the report and the live page."""
