"""Evaluates a model, in this process or on workers."""
