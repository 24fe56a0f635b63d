"""The HTML report of a checked or fitted mechanism."""
