"""Schedules for an order book: follow the fluid plan, improve on it, and prove how good that is."""
