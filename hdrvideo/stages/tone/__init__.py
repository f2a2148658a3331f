"""Radiance to a screen's light: metering, and the operators."""
