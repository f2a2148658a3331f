// Pass 4 of 4: the merged picture to sRGB code values, for a target that does not encode them again.

uniform sampler2D merged;  // from pass 1
uniform sampler2D levels;  // from pass 3
uniform float exposure;    // in stops
uniform bool flipped;      // reverse the rows, to draw frames that were uploaded top row first into a window
out vec4 result;

#include "bracket"
#include "export/shown.glsl"

void main() {
    ivec2 pixel = ivec2(gl_FragCoord.xy);
    if (flipped) pixel.y = textureSize(merged, 0).y - 1 - pixel.y;
    result = vec4(shown(texelFetch(merged, pixel, 0).rgb, texelFetch(levels, ivec2(0), 0).xy, exposure, pixel), 1.0);
}
