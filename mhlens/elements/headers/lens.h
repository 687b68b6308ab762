GPUFUN
void MHLens_track_local_particle(MHLensData el, LocalParticle* part0) {
    GPUGLMEM const double* packed = MHLensData_getp1__packed(el, 0);
    const int vertical = MHLensData_get__plane(el) == MH_PLANE_Y;
    const double scale = MHLensData_get_scale(el), inverse = 1 / scale;
    const double offset = MHLensData_get_offset(el);
    const double centre = MHLensData_get_centre(el);
    const double linear_slope = MHLensData_get_linear_slope(el);
    const double gain = mh_direction(part0) * MHLensData_get_strength(el) * scale;
    const double strip = MHLensData_get__strip(el);
    if (gain == 0) return;

    if (strip > 0) {
        START_PER_PARTICLE_BLOCK(part0, part);
            const double x = LocalParticle_get_x(part), y = LocalParticle_get_y(part);
            const double u = ((vertical ? y : x) - offset) * inverse;
            const double v = (vertical ? x : y) * inverse;
            double re = 0, im = 0;
            mh_force_complex(packed, centre + u, v, &re, &im);
            const double weight = LocalParticle_get_chi(part) * gain;
            const double own = weight * (re - 2 * centre - linear_slope * u);
            const double other = weight * (linear_slope * v - im);
            if (fabs(v) < strip && isfinite(own + other)) {
                LocalParticle_add_to_px(part, vertical ? other : own);
                LocalParticle_add_to_py(part, vertical ? own : other);
            } else {
                LocalParticle_set_state(part, MH_LOST_OUTSIDE_STRIP);
            }
        END_PER_PARTICLE_BLOCK;
        return;
    }

    // A loop for each plane and shape, so that none has a branch.
    #define MH_KICK(x, px, force) \
        START_PER_PARTICLE_BLOCK(part0, part); \
            const double u = (LocalParticle_get_##x(part) - offset) * inverse, q = centre + u; \
            const double kick = gain * (force - 2 * centre - linear_slope * u); \
            LocalParticle_add_to_##px(part, LocalParticle_get_chi(part) * kick); \
        END_PER_PARTICLE_BLOCK
    MHLines lines;
    if (mh_read_lines(packed, &lines)) {
        if (vertical) { MH_KICK(y, py, mh_lines(lines, q)); }
        else { MH_KICK(x, px, mh_lines(lines, q)); }
    } else {
        if (vertical) { MH_KICK(y, py, mh_force(packed, q)); }
        else { MH_KICK(x, px, mh_force(packed, q)); }
    }
    #undef MH_KICK
}
