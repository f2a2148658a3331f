#version 330 core
// Convolves the columns of a one-channel picture, and packs four rows of the result into RGBA.
// The four share all but three of their fetches, and the pass along the rows then needs a quarter as many.

#include "taps.glsl"

out vec4 result;

void main() {
    vec2 first = floor(gl_FragCoord.xy) * vec2(1.0, 4.0);
    vec4 window = vec4(0.0);  // four consecutive rows, moving down
    result = vec4(0.0);
    for (int i = -radius - 3; i <= radius; i++) {
        window = vec4(window.yzw, mirrored(first + vec2(0, i + 3)).r);
        if (i >= -radius) result += taps[i + radius] * window;
    }
}
