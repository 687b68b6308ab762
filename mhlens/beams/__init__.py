"""Beams in a line: frequency maps, aperture, matching and Landau damping."""
