// The twin of forces/_radial.py, which gives the packed layout.
GPUFUN
double mh_radial(GPUGLMEM const double* packed, const double q) {
    const int64_t rings = (int64_t) packed[1];
    GPUGLMEM const double* edges = packed + 2;
    const double r = fabs(q);
    int64_t ring = 0;  // NaN leaves it at 0
    for (int64_t span = rings; span > 1; span -= span / 2) {
        ring += (r >= edges[ring + span / 2]) * (span / 2);
    }
    GPUGLMEM const double* c = edges + rings + 4 * ring;
    const double t = r - edges[ring], upper = c[2] + t * c[3];
    return ring == 0 ? upper * q : (c[0] + t * (c[1] + t * upper)) / q;
}
