"""Carrying a recipe out in segments, which can be resumed, batched and shared among machines."""
