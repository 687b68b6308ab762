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
