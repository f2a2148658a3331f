const float EXPOSURE = 0.0;  // in stops: edit it for a brighter or darker picture

#include "bracket"
#include "export/shown.glsl"

vec4 hook() {
    ivec2 pixel = ivec2(HOOKED_pos * HOOKED_size);
    return vec4(shown(HOOKED_tex(HOOKED_pos).rgb, LEVELS_tex(vec2(0.5)).xy, EXPOSURE, pixel), 1.0);
}
