"""The journal of a study and the files beside it, and which of their results still apply."""
