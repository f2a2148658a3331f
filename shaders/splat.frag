#version 330 core
// What one light adds to a cell's density. Blending sums the lights.

uniform sampler3D kernel;
in vec3 within_kernel;
flat in vec3 light;
out vec4 density;

void main() {
    density = vec4(light * texture(kernel, within_kernel).r, 0.0);
}
