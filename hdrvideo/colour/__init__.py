"""Transfer functions, primaries and luminance. Each formula takes numpy arrays or a queue's values."""
