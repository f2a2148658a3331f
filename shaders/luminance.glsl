// The luminance of linear Rec.709 RGB, and its brightest channel.

float luminance(vec3 rgb) {
    return dot(rgb, vec3(0.21263901, 0.71516868, 0.07219232));
}

float brightest(vec3 rgb) {
    return max(max(rgb.r, rgb.g), rgb.b);
}
