// Pass 2 of 4: the merged picture to a histogram of its luminance, 1024 x 1.

uniform sampler2D merged;  // from pass 1
out vec4 result;

vec3 merged_root(ivec2 pixel) {
    return texelFetch(merged, pixel, 0).rgb;
}

#include "export/histogram.glsl"

void main() {
    result = cumulative_bin(int(gl_FragCoord.x), textureSize(merged, 0));
}
