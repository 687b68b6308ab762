"""How far a second line, too close to show as a peak, may have pulled a fitted tune.

A neighbour of relative amplitude w, d per turn away, multiplies the line by 1 + w exp(i d n). The
fit absorbs the constant and the slope of that factor, and the slope is an error of the tune that
leaves no trace. The curvature stays in the residual. So w is fitted to it for a range of d, and the
slopes that follow are averaged by their likelihoods.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array

_OFFSETS = np.outer([-1, 1], [0.2, 0.3, 0.45, 0.65, 0.9, 1.2, 1.5, 1.9, 2.4]).ravel()  # line widths
_EVIDENCE = (2.0, 4.0)  # the log likelihoods between which belief in a neighbour grows from 0 to 1
_MAX_POINTS = 4096  # a longer span is summed over stretches of turns
_MARGIN = 1.5  # for a neighbour too strong for this first-order model


def neighbours_pull(beat: Any, weight: Array, variance: Array, span: Array, decays: Any) -> Array:
    """Return the rms error of each record's tune from a neighbour, or 0 where none shows.

    Args:
        beat: The residual, demodulated at the line. A neighbour makes it ``weight * w exp(i d n)``.
        weight: Of each turn in the fit, times the line's power on that turn.
        variance: Of the noise in ``beat``, on each turn.
        span: The turns that carry the line.
        decays: Whether the line dies away. If ever faster, that may be decoherence, and only a bent
            phase counts as a neighbour.
    """
    turns = beat.shape[1]
    spans = turns / 2 ** (np.floor(2 * np.log2(turns / span) + 0.5) / 2)  # few, to share the shapes
    pull = np.zeros(len(beat))
    for each in np.unique(spans):
        rows = spans == each
        stride = int(each // _MAX_POINTS) + 1
        starts = np.arange(0, min(turns, int(2 * each)), stride)
        parts = (values[rows, : starts[-1] + stride] for values in (beat, weight, variance))
        beats, weights, variances = (
            np.add.reduceat(part, starts, axis=1) if stride > 1 else part for part in parts
        )
        shapes = _shapes(len(starts), each / stride)
        pull[rows] = (
            _in_line_widths(*_project(beats, weights, variances, shapes), decays[rows]) / each
        )
    return pull


class _Shapes(NamedTuple):
    time: Array  # in spans, about the middle of the span
    values: Any  # (turns, shapes): a square, a cube, and a wave for each offset


def _shapes(points: int, span: float) -> _Shapes:
    time = np.arange(points) / span - 0.5
    steps = np.tile(np.exp(2j * np.pi * _OFFSETS / span), (len(time), 1))
    return _Shapes(time, np.column_stack([time**2, time**3, steps.cumprod(axis=0)]))


def _project(beat: Any, weight: Array, variance: Array, shapes: _Shapes) -> tuple[Any, Any, Array]:
    """Split each shape into a straight line, which the fit has absorbed, and the rest.

    Returns the line's slope, and the amplitude of the rest in ``beat`` with its variance.
    """
    line = np.column_stack([np.ones_like(shapes.time), shapes.time])
    powers = (shapes.values * shapes.values.conj()).real

    def moments(weights: Array) -> tuple[Array, Any, Array]:
        weighted = weights[:, None] * line.T
        mixed = (weighted.reshape(-1, len(line)) @ shapes.values.view(float)).view(complex)
        return weighted @ line, mixed.reshape(len(weights), 2, -1), weights @ powers

    def norm_of_rest(gram: Array, mixed: Any, own: Array) -> Array:
        return np.abs(own + (fitted.conj() * (gram @ fitted - 2 * mixed)).real.sum(axis=1))

    gram, mixed, own = moments(weight)
    fitted = np.linalg.solve(gram * (1 + 1e-14 * np.eye(2)) + 1e-200 * np.eye(2), mixed)
    norm = norm_of_rest(gram, mixed, own)
    overlap = (beat.conj() @ shapes.values).conj() - np.vecdot(fitted.mT, (beat @ line)[:, None])
    return fitted[:, 1], overlap / norm, norm_of_rest(*moments(variance)) / norm**2


def _in_line_widths(slopes: Any, amplitudes: Any, variances: Array, decays: Any) -> Array:
    bends, waves = np.split(amplitudes, [2], axis=1)
    evidence = np.abs(waves) ** 2 / variances[:, 2:]
    best = evidence.max(axis=1, keepdims=True)
    of_phase = (bends.imag**2 / (variances[:, :2] + 1e-3 * bends.real**2)).max(axis=1)
    decoheres = decays & (bends[:, 0].real < 0)
    belief = np.interp(np.where(decoheres, of_phase, best[:, 0]), _EVIDENCE, (0, 1))

    # The model is only approximate, so however small the noise, it prefers no offset outright.
    likelihood = np.exp((evidence - best) * np.minimum(1, 30 / best) - np.abs(waves) ** 2)
    waves = waves / np.maximum(1, np.abs(waves))  # a neighbour is the weaker of the two
    pulls = (waves * slopes[:, 2:]).imag / (2 * np.pi)
    return _MARGIN * belief * np.sqrt(np.vecdot(likelihood, pulls**2) / likelihood.sum(axis=1))
