// The twin of forces/polynomial.py, which gives the packed layout.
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
