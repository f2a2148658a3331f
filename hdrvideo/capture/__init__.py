"""Webcams, the simulated camera, and the controller that brackets their exposure."""
