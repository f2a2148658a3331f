#version 330 core
// A panel of the overlay, pixel for pixel, to be blended over the picture.

uniform sampler2D panel;  // RGBA; row 0 is the top
uniform vec2 corner;      // its top left, in window pixels from the lower left

out vec4 colour;

void main() {
    colour = texelFetch(panel, ivec2((gl_FragCoord.xy - corner) * vec2(1.0, -1.0)), 0);
}
