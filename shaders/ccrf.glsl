// The pairwise merge of Ali and Mann: two exposures of a pixel go in, and one look-up in a comparametric
// camera response function (CCRF) gives what a noiseless camera would have shown at the shorter one.
// More exposures are merged two at a time, in a tree.
//
// A table's columns stand for the long input and its rows for the short one. The response, the noise model,
// clipping and ghost rejection are all in its cells. Each channel has its own, and is merged by itself.
//
// In some cameras one clipped channel disturbs the other two. Their tables come with a fallback that
// prefers the short input, and `fallback` is its weight, from 0 to 1.
//
// The file that is included before this one says how tables are stored. It defines:
//
//   Table                        one channel's table
//   cell(table, at, layer)       a cell, in layer 0 (the table) or 1 (its fallback)
//   corners(table, at, layer)    the cells at `at` + (0, 0), (1, 0), (0, 1) and (1, 1)
//   side(table)                  the number of cells in a row

ivec2 nearest_code(float short_input, float long_input) {
    return ivec2(clamp(vec2(long_input, short_input), 0.0, 1.0) * 255.0 + 0.5);
}

// Two 8-bit frames, as code values from 0 to 1. Each pair of codes has a cell, so nothing is interpolated.
float merge_codes(Table table, float short_code, float long_code, float fallback) {
    ivec2 at = nearest_code(short_code, long_code);
    float merged = cell(table, at, 0);
    return fallback > 0.0 ? mix(merged, cell(table, at, 1), fallback) : merged;
}

// Deeper frames and earlier merges, as fourth roots of their signals. A merge resolves far less than one
// 8-bit code, and the root gives those shadows enough cells. The interpolation is written out, because a
// sampler's has only about 8 fractional bits.
float merge_roots(Table table, float short_root, float long_root, float fallback) {
    vec2 place = vec2(long_root, short_root) * float(side(table) - 1);
    ivec2 at = ivec2(place);
    vec4 around = corners(table, at, 0);
    if (fallback > 0.0) around = mix(around, corners(table, at, 1), fallback);
    vec2 within = place - vec2(at);
    vec2 rows = mix(around.xz, around.yw, within.x);
    return mix(rows.x, rows.y, within.y);
}
