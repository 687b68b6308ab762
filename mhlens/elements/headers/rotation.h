GPUFUN
void MHRotation_track_local_particle(MHRotationData el, LocalParticle* part0) {
    const int64_t plane = MHRotationData_get__plane(el);
    const double beta = MHRotationData_get_beta(el), alpha = MHRotationData_get_alpha(el);
    double s, c;
    mh_sincos(4 * mh_direction(part0) * MHRotationData_get_phase_advance(el), &s, &c);
    const double m11 = c + alpha * s, m12 = beta * s;
    const double m21 = -(1 + alpha * alpha) * s / beta, m22 = c - alpha * s;

    if (plane == MH_PLANE_X) {
        START_PER_PARTICLE_BLOCK(part0, part);
            const double x = LocalParticle_get_x(part), px = LocalParticle_get_px(part);
            LocalParticle_set_x(part, m11 * x + m12 * px);
            LocalParticle_set_px(part, m21 * x + m22 * px);
        END_PER_PARTICLE_BLOCK;
    } else if (plane == MH_PLANE_Y) {
        START_PER_PARTICLE_BLOCK(part0, part);
            const double y = LocalParticle_get_y(part), py = LocalParticle_get_py(part);
            LocalParticle_set_y(part, m11 * y + m12 * py);
            LocalParticle_set_py(part, m21 * y + m22 * py);
        END_PER_PARTICLE_BLOCK;
    } else if (!LocalParticle_check_track_flag(part0, XS_FLAG_KILL_CAVITY_KICK)) {
        START_PER_PARTICLE_BLOCK(part0, part);
            const double zeta = LocalParticle_get_zeta(part), pzeta = LocalParticle_get_pzeta(part);
            const double next = m21 * zeta + m22 * pzeta, beta0 = LocalParticle_get_beta0(part);
            // At rest, pzeta is -1 / (1 + 1/gamma0); below that there is no momentum.
            if (next * (1 + sqrt(1 - beta0 * beta0)) > -1) {
                LocalParticle_set_zeta(part, m11 * zeta + m12 * pzeta);
                LocalParticle_update_pzeta(part, next);
            } else {
                LocalParticle_set_state(part, XT_LOST_ON_LONG_CUT);
            }
        END_PER_PARTICLE_BLOCK;
    }
}
