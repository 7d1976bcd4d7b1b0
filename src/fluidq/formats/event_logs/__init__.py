"""Event logs: a row for each visit of a job to a step. Start at `reading.py`."""
