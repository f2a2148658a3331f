#version 330 core
// One instance for each light: a strip of four corners round it.

layout(location = 0) in vec3 place;  // x and y in cells, and the frame's offset from this one
layout(location = 1) in vec3 power;  // in each band of brightness
uniform sampler3D kernel;
uniform float radius;  // in cells
uniform vec2 size;     // of the target, in cells
out vec3 within_kernel;
flat out vec3 light;

void main() {
    vec2 corner = 2.0 * vec2(gl_VertexID & 1, gl_VertexID >> 1) - 1.0;
    vec3 texels = vec3(textureSize(kernel, 0));
    // The corners lie on the centres of the outermost texels, and each frame on the centre of its slice.
    within_kernel = 0.5 + vec3(corner * (texels.xy - 1.0) / 2.0, place.z) / texels;
    light = power;
    gl_Position = vec4(2.0 * (place.xy + 0.5 + radius * corner) / size - 1.0, 0.0, 1.0);
}
