// Helpers shared by the forces and the elements. Valid as C99, OpenCL and CUDA.
#ifndef MHLENS_COMMON_H
#define MHLENS_COMMON_H

#include "xtrack/headers/track.h"

#define MH_PLANE_X 0
#define MH_PLANE_Y 1
#define MH_PLANE_ZETA 2

// Sine and cosine of t quarter turns, reduced as in numba and exact at whole t.
GPUFUN
void mh_sincos(const double t, double* sine, double* cosine) {
    const double n = rint(t);
    const double s = sin((t - n) * (PI / 2)), c = cos((t - n) * (PI / 2));
    const double quadrant = n - 4 * rint(0.25 * n);  // -2 to 2
    const double even = 1 - fabs(quadrant);
    *sine = even == 0 ? quadrant * c : even * s;
    *cosine = even == 0 ? -quadrant * s : even * c;
}

// floor(q / period), decided at the nearest border so that rounding cannot miss a cell.
GPUFUN
double mh_cell(const double q, const double period, const double inverse) {
    // This is rint, in a form that vectorises on every x86-64: floats from 2^52 up are whole.
    const double t = q * inverse, big = 4503599627370496.0;
    const double whole = fabs(t) < big ? copysign(big, t) : 0;
    const double border = (t + whole) - whole;
    return border + (q < border * period ? -1.0 : 0.0);
}

// +1 when tracking, -1 when backtracking.
GPUFUN
double mh_direction(LocalParticle* part0) {
    return LocalParticle_check_track_flag(part0, XS_FLAG_BACKTRACK) ? -1 : 1;
}

#endif
