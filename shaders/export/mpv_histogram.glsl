vec3 merged_root(ivec2 pixel) {
    return HOOKED_tex((vec2(pixel) + 0.5) * HOOKED_pt).rgb;
}

#include "export/histogram.glsl"

vec4 hook() {
    return cumulative_bin(int(HOOKED_pos.x * float(BINS)), ivec2(HOOKED_size));
}
