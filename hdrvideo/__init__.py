"""Real-time HDR video from alternating exposures."""
