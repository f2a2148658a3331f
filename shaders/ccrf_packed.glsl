// The tables of ccrf.glsl as the gl back end stores them: a texture for each, packed for one fetch a
// look-up. hdrvideo/ccrf/lookups.py makes them.

#define Table sampler2D

// A table for codes has its fallback in the green channel.
float cell(Table table, ivec2 at, int layer) {
    return texelFetch(table, at, 0)[layer];
}

int side(Table table) {
    return textureSize(table, 0).x;
}

// A table for roots holds a cell's four corners in RGBA, and has its fallback below it.
vec4 corners(Table table, ivec2 at, int layer) {
    return texelFetch(table, at + ivec2(0, layer * side(table)), 0);
}

#include "ccrf.glsl"

// For a camera without fallbacks.
float merge_codes(Table table, float short_code, float long_code) {
    return merge_codes(table, short_code, long_code, 0.0);
}

float merge_roots(Table table, float short_root, float long_root) {
    return merge_roots(table, short_root, long_root, 0.0);
}
