"""xwakes' wakes and xfields' damper: what they do, and how to rebuild them.

Neither can be copied or pickled as it comes, since its slicer and its convolutions live outside
its fields. Neither package is imported here: if a line holds their objects, they are loaded.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any, Literal, NamedTuple

import numpy as np
import xobjects as xo
import xtrack as xt
from numpy.typing import ArrayLike

from ..._checks import Array

_CLASSES = {
    "Wake": "xwakes.basewake",
    "Component": "xwakes.wit.component",
    "WakeTracker": "xfields.beam_elements.waketracker.waketracker",
    "TransverseDamper": "xfields.beam_elements.transverse_damper",
}


@dataclass(frozen=True, eq=False)
class WakeComponent:
    """One term of a wake.

    A particle at (x, y) in slice i is kicked by::

        q0**2 e / (p0c beta0) * x**c * y**d * sum_j N_j X_j**a Y_j**b wake(zeta_i - zeta_j, beta0)

    with p0c in eV, and e in coulombs. Slice j holds N_j real particles whose mean is (X_j, Y_j),
    and zeta_j is its centre. The sum includes j = i. The kick is added to px or py, and is
    subtracted from delta. A particle outside the slices neither gives nor feels one.

    Attributes:
        plane: "x", "y", or "z" for delta.
        source_exponents: (a, b).
        test_exponents: (c, d).
    """

    plane: Literal["x", "y", "z"]
    source_exponents: tuple[int, int]
    test_exponents: tuple[int, int]
    _function: Callable[..., Array] = field(repr=False)
    _slice_width: float = field(repr=False)
    _zero: float = field(repr=False)  # a slice's distance from itself, with xfields' rounding

    def wake(self, zeta: ArrayLike, beta0: float, slice_width: float | None = None) -> Array:
        """The wake in V / C / m**(a + b + c + d), in the shape of ``zeta``.

        Args:
            zeta: The test particle's zeta less the source's, in metres: negative behind it.
            beta0: The reference particle's.
            slice_width: In metres; by default the element's own. xwakes' values at zero distance
                and at the ends of a table depend on it.
        """
        distances, order = np.unique(np.asarray(zeta, float), return_inverse=True)
        if slice_width is None:
            slice_width, distances = self._slice_width, np.where(distances, distances, self._zero)
        # A table that is integrated over slices takes one row, of at least two distances.
        row = np.append(distances, distances.max(initial=0) + slice_width)[None]
        values = self._function(zeta=row, beta0=float(beta0), dzeta=slice_width)
        return np.broadcast_to(values, row.shape)[0, order].reshape(np.shape(zeta))


class Wake(NamedTuple):
    """A wake as it is configured for tracking, in equal slices."""

    components: tuple[WakeComponent, ...]
    zeta_range: tuple[float, float]  # metres
    num_slices: int
    other_turns: bool  # whether it remembers earlier turns
    other_bunches: bool  # whether it is configured for more than one bunch


class Damper(NamedTuple):
    """Each pass, ``px -= gain_x * mean(px)`` and alike in y: amplitudes decay by gain / 2.

    The mean is over the bunch's living particles, without their weights. With one bunch, that is
    all of them, even those outside ``zeta_range``.
    """

    gain_x: float
    gain_y: float
    zeta_range: tuple[float, float]  # metres
    num_slices: int
    other_bunches: bool  # whether it is configured for more than one bunch


class LineDensity(NamedTuple):
    """``peak (1 - (1 - q) sharpness (zeta - centre)^2)^(1 / (1 - q))``, between low and high."""

    peak: float  # particles per metre
    centre: float
    sharpness: float
    q: float
    low: float
    high: float


def profile_of(space_charge: xt.BeamElement) -> LineDensity:
    """The longitudinal profile of a ``SpaceChargeBiGaussian``."""
    profile = space_charge.longitudinal_profile
    return LineDensity(
        peak=profile.number_of_particles * profile._sqrt_beta_param / profile._cq_param,
        centre=profile.z0,
        sharpness=profile._beta_param,
        q=1.0 if abs(profile.q_parameter - 1) < profile.q_tol else profile.q_parameter,
        low=profile._support_min,
        high=profile._support_max,
    )


def _loaded(name: str) -> type | None:
    return getattr(sys.modules.get(_CLASSES[name]), name, None)


def _is(element: object, name: str) -> bool:
    return isinstance(element, _loaded(name) or ())


def is_wake(element: object) -> bool:
    """Whether it is a wake, even one that is not configured for tracking."""
    return _is(element, "Wake") or _is(element, "WakeTracker")


def is_damper(element: object) -> bool:
    return _is(element, "TransverseDamper")


def _tracker_of(wake: object) -> xt.BeamElement | None:
    return wake if _is(wake, "WakeTracker") else getattr(wake, "_wake_tracker", None)


def wake_of(element: object) -> Wake | None:
    """What a wake of xwakes does, or None for any other element."""
    if not is_wake(element):
        return None
    if (tracker := _tracker_of(element)) is None:
        raise ValueError(
            f"the {type(element).__name__} has no slices: call its "
            "configure_for_tracking(zeta_range=..., num_slices=...) first"
        )
    teach_pickling()
    slicing = _slicing(tracker.slicer, tracker.moments_data)
    (low, high), count = slicing["zeta_range"], slicing["num_slices"]
    width = (high - low) / count
    zero = float(np.arange(low - high, high - low + width / 10, width)[count])
    components = tuple(
        WakeComponent(
            each.plane,
            tuple(each.source_exponents),
            tuple(each.test_exponents),
            each.function_vs_zeta,
            width,
            zero,
        )
        for each in tracker.components
    )
    several = len(tracker.slicer.filled_slots) > 1
    return Wake(components, (low, high), count, bool(tracker.num_turns > 1), several)


def damper_of(element: xt.BeamElement) -> Damper | None:
    """What a ``TransverseDamper`` of xfields does, or None for any other element."""
    if not is_damper(element):
        return None
    slicing = _slicing(element.slicer, element.moments_data["px"])
    return Damper(
        gain_x=float(element.gains["px"]),
        gain_y=float(element.gains["py"]),
        zeta_range=slicing["zeta_range"],
        num_slices=slicing["num_slices"],
        other_bunches=len(element.slicer.filled_slots) > 1,
    )


def collective_settings(element: xt.BeamElement, beta0: float) -> list[object]:
    """Plain values that tell one collective element from another, alike in every process."""
    if wake := wake_of(element):
        tracker = _tracker_of(element)
        (low, high), count = wake.zeta_range, wake.num_slices
        distances = np.arange(1 - count, count) * (high - low) / count
        terms = [
            [each.plane, each.source_exponents, each.test_exponents]
            + [f"{value:.9e}" for value in each.wake(distances, beta0)]
            for each in wake.components
        ]
        return [terms, _wake_arguments(tracker)]
    if is_damper(element):
        return [_damper_arguments(element)]
    if type(element).__name__ == "SpaceChargeBiGaussian":
        return [element.to_dict(), followed_by(element)]
    return [type(element).__name__, getattr(element, "length", 0.0)]


def followed_by(element: object) -> list[str]:
    """Which of the beam's means and sizes a ``SpaceChargeBiGaussian`` measures at each pass."""
    moments = "mean_x", "mean_y", "sigma_x", "sigma_y"
    return [name for name in moments if getattr(element, f"update_{name}_on_track", False)]


def can_rebuild(element: object) -> bool:
    """Whether it is a wake or a damper, and exchanges nothing with other processes."""
    alone = getattr(_tracker_of(element), "pipeline_manager", None) is None
    return is_damper(element) or (is_wake(element) and alone)


def shared_contexts(element: object) -> dict[int, xo.context.XContext]:
    """A memo for ``deepcopy``, by which a copy keeps a CPU context, and leaves any other."""
    context = getattr(_tracker_of(element) or element, "_context", None)
    return {id(context): context} if isinstance(context, xo.ContextCpu) else {}


def _slicing(slicer: xt.BeamElement, profile: xt.BeamElement) -> dict[str, Any]:
    """The arguments that made them. The slicer's own ``zeta_range`` is rounded."""
    return {
        "zeta_range": (float(profile._z_a), float(profile._z_b)),
        "num_slices": int(slicer.num_slices),
        "bunch_spacing_zeta": profile._z_P,
        "filling_pattern": slicer.filling_pattern,
        "bunch_selection": slicer._context.nparray_from_context_array(
            slicer.bunch_selection
        ).tolist(),
        "circumference": profile.circumference,
    }


def _wake_arguments(tracker: xt.BeamElement) -> dict[str, Any]:
    arguments = _slicing(tracker.slicer, tracker.moments_data)
    arguments["num_turns"] = int(tracker.num_turns)
    arguments["log_moments"] = list(tracker.slicer.moments)
    for plane, phase in tracker.fake_coupled_bunch_phases.items():
        arguments[f"fake_coupled_bunch_phase_{plane}"] = phase
        arguments[f"beta_{plane}"] = tracker.betas[plane]
    return arguments


def _damper_arguments(damper: xt.BeamElement) -> dict[str, Any]:
    gains = {"gain_x": damper.gains["px"], "gain_y": damper.gains["py"]}
    return gains | _slicing(damper.slicer, damper.moments_data["px"])


def _rebuilt(
    kind: type[xt.BeamElement], arguments: dict[str, Any], history: dict[str, Array]
) -> xt.BeamElement:
    """Pickles name this function. ``history`` has each moment of the slices on earlier turns."""
    element = kind(**arguments)
    for name, values in history.items():
        element.moments_data[name] = values
    return element


def _reduce(element: xt.BeamElement) -> tuple[object, ...]:
    context, history = element._context, {}
    if is_damper(element):
        arguments = _damper_arguments(element)
    elif not can_rebuild(element):
        raise TypeError("a wake that is part of a pipeline cannot be copied or pickled")
    else:
        arguments = _wake_arguments(element) | {"components": element.components}
        profile = element.moments_data
        history = {
            name: context.nparray_from_context_array(profile[name]).copy()
            for name in profile.moments_names
        }
    arguments["_context"] = context if isinstance(context, xo.ContextCpu) else None
    return _rebuilt, (type(element), arguments, history)


class _ByValue:
    """A function that is pickled with its code, as xwakes' lambdas must be."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.function = function

    def __call__(self, *args: object, **kwargs: object) -> object:
        return self.function(*args, **kwargs)

    def __deepcopy__(self, memo: dict[int, object]) -> Callable[..., object]:
        return self.function

    def __reduce__(self) -> tuple[object, ...]:
        import cloudpickle

        return cloudpickle.loads, (cloudpickle.dumps(self.function),)


def _state_of_component(component: object) -> dict[str, object]:
    """Less its convolution, which the next pass makes again."""
    return {
        name: _ByValue(value) if isinstance(value, FunctionType) else value
        for name, value in vars(component).items()
        if name != "_conv_data"
    }


def _state_of_wake(wake: object) -> dict[str, object]:
    """Less its filling pattern, which refuses to be copied, and which its slicer holds too."""
    return {name: value for name, value in vars(wake).items() if name != "_filling"}


def teach_pickling() -> None:
    """Let pickle and ``deepcopy`` rebuild those of the classes that are loaded by now."""
    for name, method, function in [
        ("Wake", "__getstate__", _state_of_wake),
        ("Component", "__getstate__", _state_of_component),
        ("WakeTracker", "__reduce__", _reduce),
        ("TransverseDamper", "__reduce__", _reduce),
    ]:
        if (kind := _loaded(name)) and method not in vars(kind):
            setattr(kind, method, function)
