"""Space charge that moves with the beam, as a correction to the response under frozen kicks.

Frozen, space charge turns an orbit's amplitude by ``exp(i w)`` in a turn, and without it the ring
would turn it by ``e``. The true field is centred on the centroid c(zeta), so a small change of the
amplitude follows ``da' = exp(i w) da - d c(zeta) + e k <c>``, where ``d = exp(i w) - e``, and k is
the feedback. Expand c in polynomials of zeta, ``c = 1 + sum(c_n phi_n)``. With ``R_m[f]`` the
response of phi_m to a kick in proportion to f, and ``Z = exp(2 pi i Q)``, each m gives

    (1 + k) R_m[e] - Z R_m[1] - sum(c_n R_m[d phi_n]) = Z c_m,  with c_0 = 0.

A rigid beam in a linear ring solves this exactly, whatever the noise in R, so the beam's own field
damps nothing. In a coasting beam there is one mode, and this is the dispersion relation in which
space charge is subtracted from the coherent shift, orbit by orbit.
"""


class OwnField:
    modes = 1
