// The twin of forces/harmonics.py, which gives the packed layout.
GPUFUN
double mh_harmonics(GPUGLMEM const double* packed, const double q) {
    double s1, c1;
    mh_sincos(q * (4 / packed[2]), &s1, &c1);
    double s = s1, c = c1, value = packed[3] * q + packed[4];
    for (int64_t j = 0; j < (int64_t) packed[1]; j++) {
        value += packed[5 + 2 * j] * s + packed[6 + 2 * j] * c;
        const double next = s * c1 + c * s1;
        c = c * c1 - s * s1;
        s = next;
    }
    return value;
}
