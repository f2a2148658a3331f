// The tables of ccrf.glsl as tiles of one texture, numbered along its rows. Red, green and blue each hold
// that channel's table. A cell is a fourth root: of a signal, or in the last table of radiance.
//
// A look-up has LAYERS tiles (the table and, with crosstalk, its fallback and the fallback's weight).
// They come three times: trusting neither input, the short one, and the long one.

struct Table {
    int tile;
    int channel;
    float power;  // that cells are raised to
};

vec3 texel(int tile, ivec2 at) {
    return texelFetch(tables, ivec2(tile % TILES_ACROSS, tile / TILES_ACROSS) * TILE_SIDE + at, 0).rgb;
}

int side(Table table) {
    return TILE_SIDE;
}

float cell(Table table, ivec2 at, int layer) {
    float root = texel(table.tile + layer, at)[table.channel];
    return table.power == 1.0 ? root : pow(root, table.power);
}

vec4 corners(Table table, ivec2 at, int layer) {
    ivec2 next = min(at + 1, TILE_SIDE - 1);
    return vec4(
        cell(table, at, layer), cell(table, ivec2(next.x, at.y), layer),
        cell(table, ivec2(at.x, next.y), layer), cell(table, next, layer)
    );
}
