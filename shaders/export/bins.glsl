// What the passes after the merge share. Luminance is in stops, where 0 clips the shortest exposure. Between
// passes it is stored as a depth, from 0 at that level to 1 at RANGE stops under it, to suit any texture.

const float RANGE = 48.0;
const int BINS = 1024;  // of the histogram

float depth_from_stops(float stops) {
    return max(-stops, 0.0) / RANGE;
}

float stops_from_depth(float depth) {
    return -depth * RANGE;
}

vec3 radiance_from_root(vec3 root) {
    return (root * root) * (root * root);
}
