#include "log_average.glsl"
#include "export/bins.glsl"

// One bin of a cumulative histogram, from the bright end, of about 5000 pixels on a grid.
//
//   x   the share of the pixels that is in this bin or brighter
//   y   the sum of their depths, over the number of all
//   z   the greatest of their depths
//   w   one pixel's share
vec4 cumulative_bin(int bin, ivec2 size) {
    int spacing = int(ceil(sqrt(float(size.x) * float(size.y) / 5000.0))) | 1;  // odd, to miss a dither's period
    float edge = stops_from_depth(float(bin + 1) / float(BINS)), dimmest = 0.0, count = 0.0;
    vec2 sum = vec2(0.0);
    for (int y = 0; y < size.y; y += spacing) {
        for (int x = 0; x < size.x; x += spacing) {
            vec2 term = log_average_term(log_luminance(radiance_from_root(merged_root(ivec2(x, y)))), edge);
            sum += term;
            dimmest = min(dimmest, term.x);
            count += 1.0;
        }
    }
    return vec4(sum.y / count, depth_from_stops(sum.x) / count, depth_from_stops(dimmest), 1.0 / count);
}
