GPUFUN
void MHCavity_track_local_particle(MHCavityData el, LocalParticle* part0) {
    GPUGLMEM const double* packed = MHCavityData_getp1__packed(el, 0);
    const double volts = mh_direction(part0) * MHCavityData_get_voltage(el)
                         / MHCavityData_get__unit(el);
    if (volts == 0 || LocalParticle_check_track_flag(part0, XS_FLAG_KILL_CAVITY_KICK)) return;
    const int as_map = MHCavityData_get__as_map(el) != 0;
    const int absolute_time = MHCavityData_get_absolute_time(el) != 0;
    const double centre = MHCavityData_get__centre(el), window = MHCavityData_get__window(el);
    const double frequency = MHCavityData_get_frequency(el);
    const double harmonic = MHCavityData_get_harmonic(el);
    const double phase = MHCavityData_get_phase(el) / (2 * PI) + MHCavityData_get_lag(el) / 360;
#ifdef XTRACK_CAVITY_PRESERVE_ANGLE
    const int pz_only = 0;
#else
    const int pz_only = 1;
#endif

    START_PER_PARTICLE_BLOCK(part0, part);
        const double beta0 = LocalParticle_get_beta0(part), speed = beta0 * C_LIGHT;
        const double per_metre = harmonic != 0 ? harmonic / part->line_length : frequency / speed;
        double cycles = phase - per_metre * LocalParticle_get_zeta(part);
        if (absolute_time) {
            cycles += per_metre * (speed * LocalParticle_get_time_s(part) + LocalParticle_get_s(part));
        }
        if (as_map) cycles = -cycles;
        const double q = centre + window * (cycles - floor(cycles + 0.5));
        const double gain = fabs(LocalParticle_get_q0(part)) * volts
                            * (mh_force(packed, q) - (as_map ? 2 * q : 0));
        const double next = LocalParticle_get_pzeta(part)
                            + LocalParticle_get_chi(part) * gain / (beta0 * LocalParticle_get_p0c(part));
        // At rest, pzeta is -1 / (1 + 1/gamma0); below that there is no momentum.
        if (next * (1 + 1 / LocalParticle_get_gamma0(part)) > -1) {
            LocalParticle_add_to_energy(part, LocalParticle_get_charge_ratio(part) * gain, pz_only);
        } else {
            LocalParticle_set_state(part, XT_LOST_ON_LONG_CUT);
        }
    END_PER_PARTICLE_BLOCK;
}
