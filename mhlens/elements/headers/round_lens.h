GPUFUN
void MHRoundLens_track_local_particle(MHRoundLensData el, LocalParticle* part0) {
    GPUGLMEM const double* packed = MHRoundLensData_getp1__packed(el, 0);
    const double scale = MHRoundLensData_get_scale(el), inverse = 1 / scale;
    const double offset_x = MHRoundLensData_get_offset_x(el);
    const double offset_y = MHRoundLensData_get_offset_y(el);
    const double centre = MHRoundLensData_get__centre(el), level = mh_force(packed, centre);
    const double central_slope = MHRoundLensData_get__central_slope(el);
    const double linear_radius = MHRoundLensData_get__linear_radius(el);
    const double linear_slope = MHRoundLensData_get_linear_slope(el);
    const double gain = mh_direction(part0) * MHRoundLensData_get_strength(el) * scale;
    if (gain == 0) return;

    START_PER_PARTICLE_BLOCK(part0, part);
        const double u = (LocalParticle_get_x(part) - offset_x) * inverse;
        const double v = (LocalParticle_get_y(part) - offset_y) * inverse;
        const double r = sqrt(u * u + v * v);
        const double secant = r <= linear_radius ? central_slope
                                                 : (mh_force(packed, centre + r) - level) / r;
        const double weight = LocalParticle_get_chi(part) * gain * (secant - linear_slope);
        LocalParticle_add_to_px(part, weight * u);
        LocalParticle_add_to_py(part, weight * v);
    END_PER_PARTICLE_BLOCK;
}
