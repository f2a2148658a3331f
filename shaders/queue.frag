#version 330 core
// The frame around every Queue. hdrvideo/compute/gl/glsl.py fills in the two gaps.

$declarations

// These two keep to the range of normal floats, as the CPU's polynomials do.
float finite_log2(float x) {
    const float TINY = 1.17549435e-38;
    return log2(x > TINY ? x : TINY);
}

float finite_exp2(float x) {
    return exp2(x > -126.0 ? min(x, 127.0) : -126.0);
}

void main() {
    ivec2 here = ivec2(gl_FragCoord.xy);
    $body
}
