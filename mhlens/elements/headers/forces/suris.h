// The twin of forces/suris.py, which gives the packed layout.
GPUFUN
double mh_suris(GPUGLMEM const double* packed, const double q) {
    const double period = packed[1], mean_slope = packed[2], inverse = 1 / period;
    GPUGLMEM const double* a = packed + 5;
    GPUGLMEM const double* b = packed + 10;
    double s, c;
    mh_sincos(q * (4 / period), &s, &c);
    const double x1 = a[0] + a[2] * s + a[1] * c, y1 = a[3] * c + a[4] * s;
    const double x2 = b[0] + b[2] * s + b[1] * c, y2 = b[3] * c + b[4] * s;
    const double wave = packed[3] + period / PI * atan2(x1 * y2 + x2 * y1, x1 * x2 - y1 * y2);
    if (packed[4] == 0) return mean_slope * q + wave;
    const double value = mean_slope * (q - period * rint(q * inverse)) + wave;
    return value - period * rint(value * inverse);
}
