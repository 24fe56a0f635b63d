"""Measurements of combustion, and the files that hold them."""
