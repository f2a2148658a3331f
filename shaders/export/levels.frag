// Pass 3 of 4: the histogram to the levels that tone mapping needs, 1 x 1.

uniform sampler2D histogram;  // from pass 2
uniform sampler2D previous;   // for video: this pass's result for the frame before
uniform float kept;           // the share of it to keep: exp(-seconds since then / 0.5), or 0 to start afresh
out vec4 result;

vec4 histogram_bin(int bin) {
    return texelFetch(histogram, ivec2(bin, 0), 0);
}

#include "export/levels.glsl"

void main() {
    vec2 levels = measured_levels();
    if (kept > 0.0) levels = mix(levels, texelFetch(previous, ivec2(0), 0).xy, kept);
    result = vec4(levels, 0.0, 1.0);
}
