"""The window: what it shows, its overlay and its keys."""
