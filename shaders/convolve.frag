#version 330 core
// One direction of a separable convolution. Edges mirror without repeating the edge pixel.

uniform sampler2D source;
uniform float taps[129];
uniform int radius;
uniform vec2 direction;  // (1, 0) or (0, 1)
out vec4 result;

void main() {
    vec2 here = floor(gl_FragCoord.xy);
    vec2 period = max(2.0 * vec2(textureSize(source, 0)) - 2.0, 1.0);
    result = vec4(0.0);
    for (int i = -radius; i <= radius; i++) {
        vec2 there = here + float(i) * direction;
        vec2 mirrored = abs(there - period * round(there / period));
        result += taps[i + radius] * texelFetch(source, ivec2(mirrored), 0);
    }
}
