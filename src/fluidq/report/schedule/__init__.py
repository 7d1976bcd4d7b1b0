"""An order book's schedule for people: its words and figures, and its HTML page."""
