// The twin of forces/_gaussian.py, which gives the packed layout.
GPUFUN
double mh_gaussian(GPUGLMEM const double* packed, const double q) {
    const double z = 0.5 * q * q;
    return packed[1] * (z < 1e-20 ? 1 : -expm1(-z) / z) * q;
}
