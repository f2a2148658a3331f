// A screen's linear light, with white at 1, to sRGB code values.

#include "luminance.glsl"

vec3 srgb_from_linear(vec3 light) {
    vec3 curve = 1.055 * pow(max(light, 1e-6), vec3(1.0 / 2.4)) - 0.055;
    return mix(curve, 12.92 * light, lessThanEqual(light, vec3(0.0031308)));
}

// A colour that is too bright is scaled into gamut, then desaturated. Clipping would shift its hue.
// It is desaturated after encoding, because white added to linear light turns orange pink.
vec3 screen_codes(vec3 light, float offset) {
    const float HUGE = 1e30;          // in place of infinity and NaN
    const float DESATURATION = 0.6;   // 0 would keep all of the saturation, and 1 about all of the luminance
    light = mix(vec3(HUGE), light, lessThan(light, vec3(HUGE)));
    float scale = 1.0 / max(brightest(light), 1.0);
    float wanted = luminance(light), reached = wanted * scale;
    float white = min(DESATURATION * (wanted - reached) / max(1.0 - reached, 1e-6), 1.0);
    return srgb_from_linear(light * scale) * (1.0 - white) + (white + offset);
}

// An offset against banding, from -0.5 to 0.5 of a code, for a pixel's column and row: Roberts' R2 sequence.
float dither(float x, float y) {
    return fract(x * (193.0 / 256.0) + y * (146.0 / 256.0)) - 255.0 / 512.0;
}
