"""The OpenGL engine."""
