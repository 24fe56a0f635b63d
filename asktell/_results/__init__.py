"""The evaluations of a study, and the results that are returned to the user."""
