#version 330 core
// One pass of a reduction: each pixel stands for an 8x8 block of the source.

const int BLOCK = 8;
const int SUM = 0, MINIMUM = 1;  // anything else is the maximum

uniform sampler2D source;
uniform int kind;
out vec4 result;

void main() {
    ivec2 first = ivec2(gl_FragCoord.xy) * BLOCK;
    ivec2 end = min(first + BLOCK, textureSize(source, 0));
    result = kind == SUM ? vec4(0.0) : texelFetch(source, first, 0);
    for (int y = first.y; y < end.y; y++) {
        for (int x = first.x; x < end.x; x++) {
            vec4 value = texelFetch(source, ivec2(x, y), 0);
            result = kind == SUM ? result + value : kind == MINIMUM ? min(result, value) : max(result, value);
        }
    }
}
