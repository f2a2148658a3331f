#version 330 core
// An sRGB picture, scaled into the window. The sampler does the filtering.

uniform sampler2D picture;  // row 0 is the top
uniform vec2 corner;        // its top left, in window pixels from the lower left
uniform vec2 extent;        // its size, in window pixels

out vec4 colour;

void main() {
    colour = vec4(texture(picture, (gl_FragCoord.xy - corner) * vec2(1.0, -1.0) / extent).rgb, 1.0);
}
