"""The steps of a frame's way, each with its settings beside its code."""
