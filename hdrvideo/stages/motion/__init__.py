"""Bringing other exposures to the moment of the current frame."""
