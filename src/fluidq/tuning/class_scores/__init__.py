"""A score for each class, from the jobs in it and in the classes ahead. `finalists.py` leads."""
