// The twin of forces/_polynomial.py, which gives the packed layout.
GPUFUN
double mh_polynomial(GPUGLMEM const double* packed, const double q) {
    const int64_t pieces = (int64_t) packed[1];
    GPUGLMEM const double* starts = packed + 7;
    const double c = mh_cell(q - packed[5], packed[2], packed[3]);
    const double r = q - packed[5] - c * packed[2];
    int64_t j = 0;  // NaN leaves it at 0
    for (int64_t span = pieces; span > 1; span -= span / 2) {
        j += (r >= starts[j + span / 2]) * (span / 2);
    }
    GPUGLMEM const double* piece = starts + pieces + 5 * j;
    const double t = r - piece[0];
    return c * packed[4] + (piece[1] + t * (piece[2] + t * (piece[3] + t * piece[4])));
}

// Up to four linear pieces, held by value: a loop over particles then vectorises.
typedef struct {
    double period, inverse, rise, origin, start[4], intercept[4], slope[4];
} MHLines;

// Fill `lines`, if the packed force is of that shape.
GPUFUN
int mh_read_lines(GPUGLMEM const double* packed, MHLines* lines) {
    if (packed[0] != 0 || packed[1] > 4 || packed[6] > 1) return 0;
    const int pieces = (int) packed[1];
    lines->period = packed[2], lines->inverse = packed[3];
    lines->rise = packed[4], lines->origin = packed[5];
    for (int i = 0; i < 4; i++) {
        const int j = i < pieces ? i : pieces - 1;
        GPUGLMEM const double* piece = packed + 7 + pieces + 5 * j;
        lines->start[i] = packed[7 + j];
        lines->intercept[i] = piece[1] - piece[2] * piece[0];
        lines->slope[i] = piece[2];
    }
    return 1;
}

GPUFUN
double mh_lines(const MHLines lines, const double q) {
    const double c = mh_cell(q - lines.origin, lines.period, lines.inverse);
    const double r = q - lines.origin - c * lines.period;
    double a = lines.intercept[0], k = lines.slope[0];
    for (int j = 1; j < 4; j++) {
        a = r >= lines.start[j] ? lines.intercept[j] : a;
        k = r >= lines.start[j] ? lines.slope[j] : k;
    }
    return c * lines.rise + (a + k * r);
}
