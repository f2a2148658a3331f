"""Real cameras: finding and opening them, and each system's exposure controls."""
