"""From an event log to a network, and how well that network repeats the log. Start at `api.py`."""
