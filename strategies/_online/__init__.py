"""The strategy for a running process, in which every evaluation is paid for."""
