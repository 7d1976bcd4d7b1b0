"""The `Policy` that users hold, and the functions that return one.

A policy's report runs the evaluation and the tuner's test, which need policies themselves. So they,
the learner and the report all work on a `BasePolicy`, and `Policy` stands above them.
"""
