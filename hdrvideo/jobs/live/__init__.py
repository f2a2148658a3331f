"""`live`: a camera's shots to the window, a recording and other programs."""
