// The twin of forces/trapezoid.py, which gives the packed layout.
GPUFUN
double mh_trapezoid(GPUGLMEM const double* packed, const double q) {
    const double eps = packed[1], gap = eps * (2 - eps);
    double s, c;
    mh_sincos(q + packed[2], &s, &c);
    s *= 1 - eps;
    c *= 1 - eps;
    const double root_c = sqrt(gap + s * s), root_s = sqrt(gap + c * c);
    const double angle = atan2(c * root_s + s * root_c, root_c * root_s - c * s);
    return packed[3] * q + (packed[4] + 0.5 - angle / PI);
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
