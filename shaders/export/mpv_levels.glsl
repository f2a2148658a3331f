vec4 histogram_bin(int bin) {
    return HISTOGRAM_tex(vec2(float(bin) + 0.5, 0.5) * HISTOGRAM_pt);
}

#include "export/levels.glsl"

vec4 hook() {
    return vec4(measured_levels(), 0.0, 1.0);
}
