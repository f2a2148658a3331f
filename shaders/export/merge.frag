// Pass 1 of 4: the exposures to the fourth root of radiance, where 1 clips the shortest exposure.

uniform sampler2DArray exposures;  // a layer for each slot, with code values as they are: not decoded from sRGB
uniform sampler2D tables;          // tables.png
uniform bool deep_frames;          // they have more than 8 bits
uniform bool reject_ghosts;        // where frames contradict each other, the newer prevails
uniform int newest;                // the slot that was shot last; slots are shot in a cycle
out vec4 result;

#include "bracket"
#include "export/inputs.glsl"

Input exposure(int slot) {
    vec3 codes = texelFetch(exposures, ivec3(gl_FragCoord.xy, slot), 0).rgb;
    return from_camera(codes, reject_ghosts ? (newest - slot + EXPOSURES) % EXPOSURES : 0);
}

Input merge_exposures(int tile_for_codes, int tile_for_roots, Input shorter, Input longer) {
    if (deep_frames) return merge_inputs(tile_for_roots, shorter, longer);
    return merge_frames(tile_for_codes, shorter, longer);
}

#include "graph"

void main() {
    result = vec4(merge_all(), 1.0);
}
