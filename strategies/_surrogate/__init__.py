"""Searches that minimize the objective on a local model of the results."""
