// The twin of forces/_harmonics.py, which gives the packed layout.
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

// The same force at q + iy.
GPUFUN
void mh_harmonics_complex(
    GPUGLMEM const double* packed, const double q, const double y, double* re, double* im
) {
    const double sh1 = sinh(y * (2 * PI / packed[2])), ch1 = hypot(1.0, sh1);
    double s1, c1;
    mh_sincos(q * (4 / packed[2]), &s1, &c1);
    double s = s1, c = c1, sh = sh1, ch = ch1;
    *re = packed[3] * q + packed[4];
    *im = packed[3] * y;
    for (int64_t j = 0; j < (int64_t) packed[1]; j++) {
        const double a = packed[5 + 2 * j], b = packed[6 + 2 * j];
        *re += (a * s + b * c) * ch;
        *im += (a * c - b * s) * sh;
        const double next = s * c1 + c * s1, next_sh = sh * ch1 + ch * sh1;
        c = c * c1 - s * s1;
        ch = ch * ch1 + sh * sh1;
        s = next;
        sh = next_sh;
    }
}
