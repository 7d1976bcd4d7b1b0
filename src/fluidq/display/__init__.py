"""Pictures, phrases and the frame of an HTML page, made from networks and plain arrays.

Nothing here knows of plans, policies or simulations, so that their methods can call it. Matplotlib
and Jinja are slow to load, so those methods import it on first use.
"""
