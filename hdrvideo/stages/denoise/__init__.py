"""Temporal denoising: radiance accumulated along the flow."""
