"""`minimize`, and its test of convergence."""
