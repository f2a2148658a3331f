// The log average of luminance, exp2(mean(log2(L))), as a reduction:
//
//   1. each pixel gives log_average_term(log_luminance(radiance), black);
//   2. the terms are added up, in any order, as reduce.frag does in blocks of 8x8;
//   3. sum.x / sum.y is the average, in stops.

#include "luminance.glsl"

// In stops. Black and NaN give -126, so that no infinity spreads.
float log_luminance(vec3 radiance) {
    const float SMALLEST_NORMAL = 1.17549435e-38;
    float light = luminance(radiance);
    return log2(light > SMALLEST_NORMAL ? light : SMALLEST_NORMAL);
}

// What a pixel adds to the sum and to the count. One under `black` is left out: Reinhard adds a small
// constant instead, but then blank borders and crushed shadows pull the average down.
vec2 log_average_term(float stops, float black) {
    return stops >= black ? vec2(stops, 1.0) : vec2(0.0);
}
