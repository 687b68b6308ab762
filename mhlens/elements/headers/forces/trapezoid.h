// The twin of forces/_trapezoid.py, which gives the packed layout.
GPUFUN
double mh_trapezoid(GPUGLMEM const double* packed, const double q) {
    const double moved = q + (packed[2] - 0.5), t = moved - 4 * rint(0.25 * moved);
    const double high = fabs(t) - 1, r = 0.5 - fabs(high), z = r * r;
    double a = packed[5], b = packed[18];
    for (int j = 6; j < 18; j++) a = a * z + packed[j];
    for (int j = 19; j < 28; j++) b = b * z + packed[j];
    return packed[3] * q + (packed[4] + 0.5 + copysign(0.5 - (r * a + sqrt(b)), high));
}

// Add the arcsine of z = a + ib, given u = Re(1 - z^2) > 0. Its imaginary part comes
// from sinh(2 Im asin z) = 2 Im(z conj(sqrt(1 - z^2))), which does not cancel at small b.
GPUFUN
void mh_add_arcsine(const double a, const double b, const double u, double* re, double* im) {
    const double v = -2 * a * b, root = sqrt((hypot(u, v) + u) / 2);
    *re += atan2(a, root);
    *im += asinh(2 * b * root - a * v / root) / 2;
}

// The same force at q + iy, within its strip.
GPUFUN
void mh_trapezoid_complex(
    GPUGLMEM const double* packed, const double q, const double y, double* re, double* im
) {
    const double eps = packed[1], gap = eps * (2 - eps);
    const double sh = (1 - eps) * sinh(y * (PI / 2)), ch = hypot(1 - eps, sh);
    double s, c, angle = 0, growth = 0;
    mh_sincos(q + packed[2], &s, &c);
    mh_add_arcsine(c * ch, -s * sh, gap + s * s * ch * ch - c * c * sh * sh, &angle, &growth);
    mh_add_arcsine(s * ch, c * sh, gap + c * c * ch * ch - s * s * sh * sh, &angle, &growth);
    *re = packed[3] * q + (packed[4] + 0.5 - angle / PI);
    *im = packed[3] * y - growth / PI;
}
