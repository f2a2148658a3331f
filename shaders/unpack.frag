#version 330 core
// Back to one channel, from the four rows to a texel that convolve_packing.frag writes.

uniform sampler2D source;
out vec4 result;

void main() {
    ivec2 here = ivec2(gl_FragCoord.xy);
    result = vec4(texelFetch(source, ivec2(here.x, here.y >> 2), 0)[here.y & 3]);
}
