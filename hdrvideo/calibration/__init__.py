"""What a camera does to light, and how to find that out from its pictures."""
