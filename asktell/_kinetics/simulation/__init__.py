"""Simulates each kind of experiment with Cantera, with its sensitivity to the rate coefficients."""
