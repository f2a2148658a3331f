#include "export/bins.glsl"

// What the histogram holds for all bins before this one.
vec2 before(int bin) {
    return bin == 0 ? vec2(0.0) : histogram_bin(bin - 1).xy;
}

vec2 brighter_than(float stops) {
    return before(min(int(depth_from_stops(stops) * float(BINS) + 0.5), BINS));
}

// In stops: a quantile of the pixels between two shares of the picture, counted from the bright end.
float quantile(float fraction, float from, float to) {
    float one = histogram_bin(0).w, rank = round(mix(to - one, from, fraction) / one);
    int bin = 0;
    for (int width = BINS / 2; width > 0; width /= 2) {
        if (before(bin + width).x < (rank + 0.5) * one) bin += width;
    }
    // The bin's pixels are taken as evenly spaced, about their mean and up to the last.
    vec2 within = (before(bin + 1) - before(bin)) / one;
    float last = histogram_bin(bin).z, after = max(before(bin + 1).x / one - 1.0 - rank, 0.0);
    float spacing = 2.0 * (last - within.y / max(within.x, 1.0)) / max(within.x - 1.0, 1.0);
    return stops_from_depth(clamp(last - after * spacing, min(float(bin) / float(BINS), last), last));
}

// The log average and the 99th percentile, as depths. Crushed shadows and blank borders do not count, and
// highlights count as no more than that percentile, so that a glint does not darken the picture.
vec2 measured_levels() {
    const float UNLIT_BELOW_HIGH = 24.0, BLACK_BELOW_MEDIAN = 8.0, GLINT_ABOVE_HIGH = 2.0;
    float lit = brighter_than(quantile(0.99, 0.0, 1.0) - UNLIT_BELOW_HIGH).x;
    if (lit == 0.0) return vec2(0.0);
    vec2 scene = brighter_than(quantile(0.5, 0.0, lit) - BLACK_BELOW_MEDIAN);
    float glints = brighter_than(quantile(0.99, 0.0, lit) + GLINT_ABOVE_HIGH).x;
    float high = quantile(0.99, glints, scene.x);
    vec2 held = brighter_than(high);
    return vec2((scene.y - held.y + depth_from_stops(high) * held.x) / scene.x, depth_from_stops(high));
}
