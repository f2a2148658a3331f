"""`live`: a camera's frames to the window, a recording and other programs."""
