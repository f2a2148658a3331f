#version 330 core
// Two sRGB pictures of one size, either side of a divider, scaled into the window.

uniform sampler2D left, right;  // filtered linearly; row 0 is the top
uniform vec2 corner;            // the picture's top left, in window pixels from the lower left
uniform vec2 scale;             // window pixels for each of the picture's
uniform float divider;          // in window pixels; negative for none
uniform float line_width;

out vec4 colour;

const vec3 SURROUND = vec3(0.07);
const float MOST_TAPS = 6.0;  // along each axis
const float BLOCKY_SCALE = 3.0;

vec3 at(vec2 place) {
    vec2 fraction = place / vec2(textureSize(right, 0));
    return gl_FragCoord.x < divider ? textureLod(left, fraction, 0.0).rgb : textureLod(right, fraction, 0.0).rgb;
}

// The mean over this window pixel, so that fine detail does not shimmer when it is reduced.
vec3 averaged(vec2 place) {
    vec2 taps = clamp(ceil(1.0 / scale - 0.25), 1.0, MOST_TAPS);
    vec3 sum = vec3(0.0);
    for (float y = 0.5; y < taps.y; y++) {
        for (float x = 0.5; x < taps.x; x++) {
            sum += at(place + (vec2(x, y) / taps - 0.5) / scale);
        }
    }
    return sum / (taps.x * taps.y);
}

void main() {
    vec2 place = (gl_FragCoord.xy - corner) * vec2(1.0, -1.0) / scale;
    if (any(lessThan(place, vec2(0.0))) || any(greaterThan(place, vec2(textureSize(right, 0))))) {
        colour = vec4(SURROUND, 1.0);
    } else if (divider >= 0.0 && abs(gl_FragCoord.x - divider) < line_width) {
        colour = vec4(1.0);
    } else {
        colour = vec4(averaged(scale.y < BLOCKY_SCALE ? place : floor(place) + 0.5), 1.0);
    }
}
