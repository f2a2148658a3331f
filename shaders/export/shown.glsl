#include "export/bins.glsl"
#include "reinhard.glsl"
#include "display.glsl"

// A merged pixel as sRGB code values, through Reinhard's global operator. `exposure` is in stops.
vec3 shown(vec3 root, vec2 metered, float exposure, ivec2 pixel) {
    const float KEY = 0.18;
    const float DARKEST = -8.0 - LONGEST_EV;  // 8-bit noise begins here, and is not raised to the key
    float average = max(stops_from_depth(metered.x), DARKEST);
    float white = max(3.0 * KEY * exp2(stops_from_depth(metered.y) - average), 1.0);
    vec3 light = reinhard(radiance_from_root(root), KEY * exp2(exposure - average), 1.0 / (white * white));
    return screen_codes(light, dither(float(pixel.x), float(pixel.y)) / 255.0);
}
