"""Tables and GLSL for other engines: `lut --shaders`."""
