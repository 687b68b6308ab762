"""Prove or disprove, in exact arithmetic, that a piecewise-linear map has a polygon invariant."""

import os
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array, Rational
from ..._summary import Rows, Summary
from ...forces import Force, PiecewiseLinear
from ...maps import Map
from .. import checker
from ._cells import Point, Torus
from ._form import linear_summary
from ._layers import Layer, PlaneTunes, evaluate, find_layers
from ._long_saddles import LongSaddle
from ._prover import BUDGET, VERDICTS, Evidence, centre_of, decide, form_of, obstacle, piecewise_map
from ._rings import Ring
from ._saddles import Saddle
from ._stored import FORMAT, read_json, read_saddle, stored, write_json
from ._tiling import Tiling

_COEFFICIENTS = ["a0", "a1", "b0", "b1"]


def certify(m: Map, budget: int = BUDGET) -> "Certificate":
    """Prove or disprove that a map has a continuous piecewise-linear invariant of period L.

    The torus is cut into ever finer cells of equal itinerary, until every cell is periodic or
    sheared along one direction (a proof), or holds a hyperbolic periodic point (a disproof). An
    independent checker verifies the result before it is returned.

    The sheared directions are threaded into rings of nested polygons. A layer's tune is that of the
    return to one of its rings, so it is 0 for the islands of G, to which `tune` gives 1/5 about the
    fixed point. Where a whole region is periodic, its division into islands is a choice.

    A force may have 64 pieces, slopes up to 100, and 30 digits over its common denominator. A
    certificate may have 1 MB, 100 digits a number, 600 sides and 30,000 comparisons a test.

    Args:
        m: A map with a `PiecewiseLinear` force. A verdict needs a period, and a proof needs
            integer slopes.
        budget: The most cells to cut, over all refinements, before answering "undecided". A last
            hunt for long saddles may take 40 steps of the map for each.

    Returns:
        The verified verdict, with its invariant or its saddle.

    Example:
        >>> mh.certify(mh.catalog.get("G")).tune_exact("3/2", "3/2")
        Fraction(2, 11)
        >>> mh.certify(mh.catalog.get("chaos_in_cell")).witness.trace
        7
    """
    m, force = piecewise_map(m)
    budget = _checks.integer("budget", budget, low=1, high=10**7)
    form = form_of(force)
    ground, evidence = obstacle(form, force.extension, m.torus), None
    if ground is None:
        ground, evidence = decide(Torus(form), lambda: centre_of(m), budget)
    return Certificate(stored(m, ground, evidence, budget))


class Certificate(Summary):
    """A verified verdict on one map. Make it with `certify`, `load` or `from_dict`.

    Args:
        content: What `to_dict` gave. A claim that does not hold raises ValueError.

    Attributes:
        map: The map that it speaks of.
        verdict: "integrable", "not_integrable" or "undecided". It speaks of polygon invariants
            alone. A linear map keeps a quadratic form whatever its verdict, and `str` says so.
        ground: "invariant" for a proof; "saddle" or "mean_slope" for a disproof; "budget",
            "rational_slopes" or "linear_extension" if undecided. `str` explains it.
        witness: For "saddle", its ``q``, ``p``, ``period`` and ``trace`` on the torus. For
            "mean_slope", that slope as a fraction. Otherwise None.
    """

    def __init__(self, content: Mapping[str, Any]) -> None:
        if not isinstance(content, Mapping):
            raise TypeError(f"a stored certificate must be a dict, not a {type(content).__name__}")
        if content.get("kind") == "family":
            raise ValueError("this certificate is of a whole family: use FamilyCertificate")
        _checks.format_version("certificate", content.get("format"), FORMAT)
        checker.check(content)
        try:
            force = Force.from_dict(content["force"])
            self.map = Map(force, content["torus"])
            if content["verdict"] != "not_integrable":  # the checker's limits suffice for that
                piecewise_map(self.map)
            self._budget = _checks.integer("budget", content.get("budget"), low=1)
        except TypeError as error:
            raise ValueError(f"invalid certificate: {error}") from None
        self.ground: str = content["ground"]
        self.verdict: str = VERDICTS[self.ground]
        assert isinstance(force, PiecewiseLinear)
        self._force, self._form = force, form_of(force)
        self._proof: Evidence = None
        self.witness: Saddle | Fraction | None = None
        if self.ground == "invariant":
            self._proof = [Ring.from_dict(ring) for ring in content["rings"]]
        elif self.ground == "saddle":
            self._proof = found = read_saddle(content["saddle"])
            self.witness = found.saddle if isinstance(found, LongSaddle) else found
        elif self.ground == "mean_slope":
            self.witness = self._form.mean_slope

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Certificate":
        """Verify a stored certificate.

        Args:
            content: What `to_dict` gave.

        Returns:
            The certificate. A claim that does not hold raises ValueError.
        """
        return cls(content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Certificate":
        """Read and verify a file.

        Args:
            path: A file that `save` wrote.

        Returns:
            The certificate. A claim that does not hold raises ValueError.
        """
        return cls(read_json(path))

    def to_dict(self) -> dict[str, Any]:
        """Describe the certificate.

        Returns:
            A versioned dict of JSON types, with fractions as text.
        """
        return stored(self.map, self.ground, self._proof, self._budget)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate as JSON, which ``checker.py`` verifies on its own.

        Args:
            path: The file to write.
        """
        write_json(self.to_dict(), path)

    def invariant(self, q: ArrayLike, p: ArrayLike) -> Any:
        """Evaluate the invariant, which is continuous, of period L, and 0 at the fixed point.

        Args:
            q: Position.
            p: Momentum, which is the next position.

        Returns:
            K, as a number or an array; NaN where q or p is not finite.
        """
        return self._tiling.invariant(*_checks.points(q, p))[()]

    def invariant_exact(self, q: Rational, p: Rational) -> Fraction:
        """Evaluate the invariant at one point, exactly.

        Args:
            q: Position.
            p: Momentum, which is the next position.

        Returns:
            K, as a fraction.
        """
        return self._tiling.locate(_point(q, p)).level

    def polygons(self, level: Rational, layer: int | None = None) -> list[Array]:
        """Give the level set ``K = level``, up to lattice translations.

        Args:
            level: The value of K.
            layer: A row of `layers`, to give that layer's part alone.

        Returns:
            An array of (q, p) rows for each polygon. Its last row repeats the first, moved by a
            lattice vector if the polygon winds round the torus.
        """
        level, rings = _checks.rational("level", level), self._tiling.rings
        if layer is not None:
            layer = _checks.integer("layer", layer, high=len(self._layers) - 1)
            rings = [rings[i] for i in self._layers[layer].rings]
        return [
            np.array(ring.polygon((level - low) / (high - low)), dtype=float)
            for ring in rings
            for low, high in [ring.levels]
            if low <= level <= high
        ]

    @property
    def separatrices(self) -> list[Array]:
        """The borders of all layers, as in `polygons`, without their central points and lines."""
        borders = (side for ring in self._tiling.rings for side in ring.borders())
        return [np.array(side, dtype=float) for side in borders]

    @property
    def layers(self) -> pd.DataFrame:
        """A row per layer: a chain of rings of nested polygons, which the map exchanges.

        K runs from ``level_min`` to ``level_max``. The chain has ``rings`` rings on the torus, the
        first with ``sides`` sides, and covers the share ``area`` of it. Each return to a ring turns
        it clockwise by ``(a0 + a1 K) / (b0 + b1 K)``, which is constant if ``locked``. Where a jump
        of the force cuts the polygons there is no such tune, and ``status`` is "cut".
        """
        tiling, rows = self._tiling, []
        for layer in self._layers:
            ring = tiling.rings[layer.rings[0]]
            area = sum(tiling.rings[i].area() for i in layer.rings) / tiling.size**2
            tune = layer.tune or [None] * 4
            shape = len(layer.rings), len(ring.low) - 1, area, layer.locked
            rows.append((*ring.levels, *shape, *tune, "ok" if layer.tune else "cut"))
        names = ["level_min", "level_max", "rings", "sides", "area", "locked", *_COEFFICIENTS]
        table = pd.DataFrame(rows, columns=[*names, "status"], dtype=object).rename_axis("layer")
        return table.astype({"rings": int, "sides": int, "locked": bool})

    def tune(self, q: ArrayLike, p: ArrayLike) -> Any:
        """Evaluate `tune_exact` in floats.

        Args:
            q: Position.
            p: Momentum, which is the next position.

        Returns:
            The tune in turns, as a number or an array; NaN where q or p is not finite.
        """
        q, p = _checks.points(q, p)
        finite, tunes = np.isfinite(q) & np.isfinite(p), np.full(q.shape, np.nan)
        tunes[finite] = list(map(self.tune_exact, q[finite], p[finite]))
        return tunes[()]

    def tune_exact(self, q: Rational, p: Rational) -> Fraction:
        """Give the tune of one orbit about the fixed point, which `mhlens.tune` measures.

        The map turns each level polygon rigidly, if lengths are counted in primitive integer
        steps. The tune is the arc of one turn over the perimeter.

        Args:
            q: Position.
            p: Momentum, which is the next position.

        Returns:
            The tune in turns, as a fraction.
        """
        place = self._tiling.locate(_point(q, p))
        return evaluate(self._tunes.at(place), place.level)

    def spectrum(self, line: int = 1) -> pd.DataFrame:
        """Give the exact tune along a symmetry line, within L of the fixed point.

        Args:
            line: 1 for ``p = q``, or 2 for ``p = f(q) / 2``.

        Returns:
            A row per stretch of ``s = q - q*``. From ``s_min`` to ``s_max`` the tune is
            ``(a0 + a1 s) / (b0 + b1 s)``.
        """
        line, size = _checks.choice("line", line, (1, 2)), self._tiling.size
        rows = [(a, b, *tune, "ok") for a, b, tune in self._tunes.spectrum(line, -size, size)]
        return pd.DataFrame(
            rows, columns=["s_min", "s_max", *_COEFFICIENTS, "status"], dtype=object
        )

    def tile_order(self, q: Rational, p: Rational, turns: int) -> pd.DataFrame:
        """List the tiles that an exact orbit visits.

        Args:
            q: Position.
            p: Momentum, which is the next position.
            turns: How many turns to follow.

        Returns:
            A row per turn, with ``layer``, ``ring``, i and j. The tile is the copy of that ring
            which lies (i, j) periods from the copy at the fixed point.
        """
        turns, (q, p) = _checks.integer("turns", turns, high=100_000), _point(q, p)
        layer_of = {i: n for n, layer in enumerate(self._layers) for i in layer.rings}
        rows = []
        for turn in range(turns + 1):
            place = self._tiling.locate((q, p))
            rows.append((turn, layer_of[place.ring], place.ring, *place.cell, "ok"))
            q, p = self._tiling.step((q, p)) if self.map.torus else (p, self._force.exact(p) - q)
        return pd.DataFrame(rows, columns=["turn", "layer", "ring", "i", "j", "status"])

    @property
    def _is_only_quadratic(self) -> bool:
        """Whether the map is linear on the plane, and so integrable without the proof."""
        plane = not self.map.torus and self._force.extension != "periodic"
        return plane and len(set(self._form.slopes)) == 1 and self.ground != "invariant"

    def __str__(self) -> str:
        if self._is_only_quadratic:
            return linear_summary(self._form.slopes[0])
        if isinstance(self.witness, Saddle):
            reason = self.witness.explained()
        else:
            reason = {
                "invariant": "it keeps a continuous piecewise-linear invariant",
                "mean_slope": f"the mean slope {self.witness} is not an integer, so no invariant "
                "on the plane has the force's period, though there may be another",
                "budget": f"neither a proof nor a saddle was found within {self._budget:,} cells",
                "rational_slopes": "a proof needs integer slopes, and no saddle was found",
                "linear_extension": "a certificate needs a periodic or quasiperiodic force",
            }[self.ground]
        return f"{self.verdict}: {reason}."

    def __repr__(self) -> str:
        verdict = "linear" if self._is_only_quadratic else self.verdict
        return f"<Certificate of {self._force.notation}: {verdict} ({self.ground})>"

    def _rows(self) -> Rows:
        return {
            "force": self._force.notation,
            "extension": self._force.extension + (", on the torus" if self.map.torus else ""),
            "verdict": str(self),
        }

    def __reduce__(self) -> Any:
        return Certificate, (self.to_dict(),)

    @cached_property
    def _tiling(self) -> Tiling:
        if not isinstance(self._proof, list):
            raise ValueError(f"only a proof has an invariant, and this map is {self}")
        return Tiling(Torus(self._form), self._proof)

    @cached_property
    def _layers(self) -> list[Layer]:
        return find_layers(self._tiling)

    @cached_property
    def _tunes(self) -> PlaneTunes:
        plane = self._force.extension == "quasiperiodic" and not self.map.torus
        if not plane or abs(self._form.mean_slope) >= 2:
            raise ValueError(
                "exact tunes about the fixed point need a quasiperiodic force on the plane, with "
                "a mean slope between -2 and 2: see .layers for the tune of each layer"
            )
        return PlaneTunes(self._tiling, self._layers, self._force.exact, centre_of(self.map))


def _point(q: Rational, p: Rational) -> Point:
    return _checks.rational("q", q), _checks.rational("p", p)
