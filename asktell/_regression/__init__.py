"""Gaussian-process regression, and the local model of many outputs that searches and `estimate` build on it."""
