// The photographic operator of Reinhard, Stark, Shirley and Ferwerda (2002): radiance in, a screen's linear
// light out. Luminance is compressed and the three channels are scaled alike, so hue and saturation stay.
//
//   gain            key / log average: it takes the scene's average to the key, usually 0.18
//   inverse_white2  1 / white^2, where white is the scaled luminance that reaches 1; with 0, none does

#include "luminance.glsl"

float scaled_luminance(vec3 radiance, float gain) {
    const float HUGE = 1e20;  // in place of infinity and NaN
    float scaled = luminance(radiance) * gain;
    return scaled < HUGE ? scaled : HUGE;
}

// The local operator. `surround` is the mean scaled luminance out to the nearest strong edge.
vec3 reinhard(vec3 radiance, float gain, float inverse_white2, float surround) {
    float scaled = scaled_luminance(radiance, gain);
    return radiance * (gain * ((1.0 + scaled * inverse_white2) / (1.0 + surround)));
}

// The global operator, L (1 + L / white^2) / (1 + L): each pixel is its own surround.
vec3 reinhard(vec3 radiance, float gain, float inverse_white2) {
    return reinhard(radiance, gain, inverse_white2, scaled_luminance(radiance, gain));
}
