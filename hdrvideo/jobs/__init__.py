"""Whole jobs, from an input's name to a finished output."""
