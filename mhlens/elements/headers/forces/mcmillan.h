// The twin of forces/_mcmillan.py, which gives the packed layout.
GPUFUN
double mh_mcmillan(GPUGLMEM const double* packed, const double q) {
    return packed[1] / (1 + q * q) * q;
}

// The same force at q + iy: half of 1/(w - i) + 1/(w + i).
GPUFUN
void mh_mcmillan_complex(
    GPUGLMEM const double* packed, const double q, const double y, double* re, double* im
) {
    const double above = q * q + (1 - y) * (1 - y), below = q * q + (1 + y) * (1 + y);
    const double weight = packed[1] / above;
    *re = weight * q * ((1 + q * q + y * y) / below);
    *im = weight * y * (((1 - y) * (1 + y) - q * q) / below);
}
