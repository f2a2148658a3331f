"""Video through FFmpeg: decoding, encoding, sound, and HDR metadata."""
