"""Fits a whole mechanism to data sets of several kinds."""
