"""Tilings, drawn from a certificate's exact polygons."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from .. import _checks
from .._checks import Array
from ..discovery import Certificate
from . import _style


def tessellation(
    certificate: Certificate,
    periods: float = 1.5,
    *,
    levels: int = 2,
    inset: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a proven map's level polygons and symmetry lines, in the paper's colours.

    Separatrices are red, layers whose tune varies blue, and locked layers black.

    Args:
        certificate: A proof, from `certify`.
        periods: How far to draw on each side of the fixed point. A torus is drawn whole.
        levels: The level polygons in a layer as thick as the thickest; thin layers get fewer.
        inset: Whether to sketch one period of the force beside the axes.
        ax: Where to draw.

    Returns:
        The axes.
    """
    m, size = _proof(certificate).map, certificate.map._size
    periods = _checks.real("periods", periods, low=0.1, high=20)
    low, high = _style.window(m, periods)
    ax = _style.axes(ax, (7.6 if inset else 6.0, 6.0))

    def copies(polygon: Array) -> Iterator[Array]:
        first = np.floor((low - polygon.max(axis=0)) / size).astype(int)
        last = np.ceil((high - polygon.min(axis=0)) / size).astype(int)
        return (polygon + size * np.array(cell) for cell in product(*map(range, first, last + 1)))

    _draw(ax, certificate, levels, copies)
    _style.frame(ax, m, (low, high))
    if inset:
        _sketch_force(ax.inset_axes((1.02, 0.75, 0.22, 0.25)), certificate)
    return ax


def tile_family(
    certificates: Mapping[Any, Certificate], *, levels: int = 2, ax: Axes | None = None
) -> Axes:
    """Draw one tile of each kind for several proven maps in a row, each scaled to L = 1.

    Args:
        certificates: A proof for each label, such as "l = 2".
        levels: The level polygons in a layer as thick as the thickest; thin layers get fewer.
        ax: Where to draw.

    Returns:
        The axes.
    """
    if not isinstance(certificates, Mapping) or not certificates:
        raise TypeError("certificates must be a dict that maps labels to certificates")
    proofs = [_proof(certificate) for certificate in certificates.values()]
    ax = _style.axes(ax, (2.3 * len(proofs), 2.7))
    left, middles = 0.0, []
    for proof in proofs:
        size, centre = proof.map._size, proof.map.fixed_point or 0.0
        q = (np.concatenate(proof.separatrices)[:, 0] - centre) / size
        move = np.array([left - q.min(), 0]) - centre / size
        _draw(ax, proof, levels, lambda polygon, a=size, b=move: [polygon / a + b])
        middles.append(left + np.ptp(q) / 2)
        left += np.ptp(q) + 0.15
    ax.autoscale()
    ax.set(aspect="equal", frame_on=False, yticks=[])
    ax.set_xticks(middles, [str(label) for label in certificates])
    ax.tick_params(length=0)
    return ax


def _proof(certificate: Any) -> Certificate:
    if not isinstance(certificate, Certificate):
        raise TypeError(f"pass the certificate from certify(m), not a {type(certificate).__name__}")
    if certificate.verdict != "integrable":
        raise ValueError(f"only a proof has a tiling, and this map is {certificate}")
    return certificate


def _draw(ax: Axes, certificate: Certificate, levels: int, copies: Any) -> None:
    levels = _checks.integer("levels", levels, high=100)

    def lines(polygons: list[Array], colour: str, width: float) -> None:
        paths = [copy for polygon in polygons for copy in copies(polygon)]
        style: dict[str, Any] = {"joinstyle": "round", "capstyle": "round"}
        ax.add_collection(LineCollection(paths, colors=colour, linewidths=width, **style))

    layers = certificate.layers
    thickest = max(layers["level_max"] - layers["level_min"])
    for layer in layers.itertuples():
        colour, span = (
            _style.LOCKED if layer.locked else _style.NONLINEAR,
            layer.level_max - layer.level_min,
        )
        ends = [certificate.polygons(k, layer.Index) for k in (layer.level_min, layer.level_max)]
        outlines = [np.concatenate([a, b[::-1]]) for a, b in zip(*ends, strict=True)]
        areas = [copy for outline in outlines for copy in copies(outline)]
        ax.add_collection(PolyCollection(areas, facecolors=colour, alpha=0.05, linewidths=0))
        count = -(-levels * span // thickest)
        for n in range(1, count + 1):
            level = layer.level_min + span * Fraction(n, count + 1)
            lines(certificate.polygons(level, layer.Index), colour, 0.7)
        cores = [end for side in ends for end in side if _is_segment(end)]
        lines(cores, _style.LOCKED, 1.0)
    lines(certificate.separatrices, _style.SEPARATRIX, 1.1)


def _is_segment(polygon: Array) -> bool:
    closed = (polygon[0] == polygon[-1]).all()
    return bool(closed and np.linalg.matrix_rank(polygon - polygon[0], rtol=1e-9) == 1)


def _sketch_force(ax: Axes, certificate: Certificate) -> None:
    """One period of the force, with each piece's length above and its slope below."""
    slopes, lengths, _ = certificate._form
    q = np.cumsum([0, *map(float, lengths)])
    f = np.cumsum([0, *(float(k * length) for k, length in zip(slopes, lengths, strict=True))])
    ax.plot(q, f, color=_style.FORCE, lw=1.8, marker="o", ms=2.5)
    for middle, k, length in zip((q[1:] + q[:-1]) / 2, slopes, lengths, strict=True):
        for height, number in ((0.9, length), (0.09, k)):
            text, frame = str(number).replace("-", "−"), ax.get_xaxis_transform()
            ax.text(middle, height, text, size=7, ha="center", va="center", transform=frame)
    for knot in q:
        ax.axvline(knot, color="0.6", lw=0.5, ls=":")
    ax.margins(x=0.08, y=0.4)
    ax.set(xticks=[], yticks=[])
