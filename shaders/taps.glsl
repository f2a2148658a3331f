// What the passes of a convolution share.

uniform sampler2D source;
uniform float taps[129];
uniform int radius;

// The source at any whole coordinates. Edges mirror without repeating the edge pixel.
vec4 mirrored(vec2 pixel) {
    vec2 size = vec2(textureSize(source, 0)), period = max(2.0 * size - 2.0, 1.0);
    vec2 inside = abs(pixel - period * round(pixel * (1.0 / period)));
    return textureLod(source, (inside + 0.5) * (1.0 / size), 0.0);
}
