#version 330 core
// One direction of a separable convolution.

#include "taps.glsl"

uniform vec2 direction;  // (1, 0) or (0, 1)
out vec4 result;

void main() {
    vec2 here = floor(gl_FragCoord.xy);
    result = vec4(0.0);
    for (int i = -radius; i <= radius; i++) {
        result += taps[i + radius] * mirrored(here + float(i) * direction);
    }
}
