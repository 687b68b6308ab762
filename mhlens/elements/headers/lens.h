GPUFUN
void MHLens_track_local_particle(MHLensData el, LocalParticle* part0) {
    GPUGLMEM const double* packed = MHLensData_getp1__packed(el, 0);
    const int vertical = MHLensData_get__plane(el) == MH_PLANE_Y;
    const double scale = MHLensData_get_scale(el), inverse = 1 / scale;
    const double offset = MHLensData_get_offset(el);
    const double centre = MHLensData_get_centre(el);
    const double linear_slope = MHLensData_get_linear_slope(el);
    const double gain = mh_direction(part0) * MHLensData_get_strength(el) * scale;
    if (gain == 0) return;

    START_PER_PARTICLE_BLOCK(part0, part);
        const double x = vertical ? LocalParticle_get_y(part) : LocalParticle_get_x(part);
        const double u = (x - offset) * inverse;
        const double force = mh_force(packed, centre + u) - 2 * centre - linear_slope * u;
        const double kick = LocalParticle_get_chi(part) * gain * force;
        if (vertical) LocalParticle_add_to_py(part, kick);
        else LocalParticle_add_to_px(part, kick);
    END_PER_PARTICLE_BLOCK;
}
