#include "bracket"
#include "export/inputs.glsl"

Input exposure(int slot) {
    return from_camera(HOOKED_tex(vec2((HOOKED_pos.x + float(slot)) / float(EXPOSURES), HOOKED_pos.y)).rgb, 0);
}

#include "graph"

vec4 hook() {
    return vec4(merge_all(), 1.0);
}
