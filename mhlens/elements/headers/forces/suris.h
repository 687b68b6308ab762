// The twin of forces/_suris.py, which gives the packed layout.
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

// The same force at q + iy, within its strip. A factor's arg continues to
// log((X + iY) / (X - iY)) / 2i, and there both X + iY and X - iY have positive real parts.
GPUFUN
void mh_suris_complex(
    GPUGLMEM const double* packed, const double q, const double y, double* re, double* im
) {
    const double period = packed[1], mean_slope = packed[2];
    const double sh = sinh(y * (2 * PI / period)), ch = hypot(1.0, sh);
    double s, c, angle = 0, growth = 0;
    mh_sincos(q * (4 / period), &s, &c);
    for (int j = 5; j <= 10; j += 5) {
        GPUGLMEM const double* z = packed + j;
        const double xr = z[0] + (z[2] * s + z[1] * c) * ch, xi = (z[2] * c - z[1] * s) * sh;
        const double yr = (z[4] * s + z[3] * c) * ch, yi = (z[4] * c - z[3] * s) * sh;
        const double ar = xr - yi, ai = yr + xi, br = xr + yi, bi = yr - xi;
        const double excess = 4 * (xr * yi - xi * yr);  // |X - iY|^2 - |X + iY|^2
        angle += atan2(ar * bi + ai * br, ar * br - ai * bi) / 2;
        const double smaller = fmin(ar * ar + ai * ai, br * br + bi * bi);
        growth += copysign(log1p(fabs(excess) / smaller), excess) / 4;
    }
    *re = mean_slope * q + packed[3] + period / PI * angle;
    *im = mean_slope * y + period / PI * growth;
    if (packed[4] != 0) *re -= period * rint(*re / period);
}
