#include "export/atlas.glsl"
#include "ccrf.glsl"
#include "luminance.glsl"

// A frame, or a merge of frames.
struct Input {
    vec3 root;   // the fourth root of its signal
    vec3 codes;  // a frame's code values, from 0 to 1
    int age;     // frames since its newest was shot
};

vec3 signal(vec3 codes) {
    return clamp((codes - BLACK) / (CLIP - BLACK), 0.0, 1.0);
}

Input from_camera(vec3 codes, int age) {
    return Input(sqrt(sqrt(signal(codes))), codes, age);
}

// Ghost rejection: where two inputs contradict each other, the newer one's table keeps what it shows.
int trusting_newer(int tile, Input shorter, Input longer) {
    return tile + LAYERS * (shorter.age < longer.age ? 1 : longer.age < shorter.age ? 2 : 0);
}

float fallback_weight(int tile, vec3 shorter, vec3 longer) {
    return LAYERS == 1 ? 0.0 : texel(tile + 2, nearest_code(brightest(shorter), brightest(longer))).r;
}

// Two 8-bit frames, by their codes. If they are the only two, the fallback is mixed in as radiance.
Input merge_frames(int tile, Input shorter, Input longer) {
    tile = trusting_newer(tile, shorter, longer);
    float fallback = fallback_weight(tile, signal(shorter.codes), signal(longer.codes));
    const float POWER = EXPOSURES == 2 ? 4.0 : 1.0;
    vec3 root;
    for (int c = 0; c < 3; c++) {
        root[c] = pow(merge_codes(Table(tile, c, POWER), shorter.codes[c], longer.codes[c], fallback), 1.0 / POWER);
    }
    return Input(root, vec3(0.0), min(shorter.age, longer.age));
}

// Any two inputs, by their roots.
Input merge_inputs(int tile, Input shorter, Input longer) {
    tile = trusting_newer(tile, shorter, longer);
    float fallback = fallback_weight(tile, shorter.root, longer.root);
    vec3 root;
    for (int c = 0; c < 3; c++) root[c] = merge_roots(Table(tile, c, 1.0), shorter.root[c], longer.root[c], fallback);
    return Input(root, vec3(0.0), min(shorter.age, longer.age));
}
