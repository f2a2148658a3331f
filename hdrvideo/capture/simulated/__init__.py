"""A camera that needs no hardware: a ray-cast room, a noisy sensor, and a webcam's bad habits."""
