"""A portrait and a spectrum that follow sliders."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.backend_bases import Event, MouseButton, MouseEvent
from matplotlib.backends import backend_registry
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.widgets import Button, Slider

from .. import _checks
from .._checks import Array
from ..analysis import MIN_TURNS, judged_orbits, sobol_points, tune, tunes_on_lines
from ..forces import Force, with_eps
from ..maps import System, as_system
from . import _style

Family = Callable[..., System | Force] | System | Force

NO_DISPLAY = (
    "there is no display, so the sliders cannot move. On a desktop, matplotlib needs tkinter or "
    "Qt, and MPLBACKEND must not name a file format. In a notebook, install ipympl and run "
    "%matplotlib widget"
)
_MAX_SLIDERS = 8
_AMPLITUDES = 128  # on each line of the spectrum
_SHADES = 48  # of tune; one artist draws all the orbits of a shade
_ROW = 0.3  # inches for a slider


def explore(
    family: Family,
    /,
    *,
    periods: float = 1.5,
    samples: int = 64,
    turns: int = 1000,
    **ranges: Sequence[float],
) -> "Explorer":
    """Open a portrait and a spectrum, coloured by tune, with a slider for each parameter.

    A click on the portrait adds an orbit, which stays as the sliders move. After a zoom, the
    orbits fill the new view. In a script, end with ``plt.show()``; in a notebook, begin with
    ``%matplotlib widget``. With no display, a warning says so and the figure is a still picture.

    Args:
        family: A function of the parameters that returns a map or a force. Or one map or force,
            whose own parameters then vary.
        periods: How far to draw on each side of the fixed point. A torus is drawn whole.
        samples: How many orbits the portrait has.
        turns: How long to follow each.
        ranges: ``name=(low, high)`` or ``name=(low, high, start)`` for each slider. If the family
            has no parameter ``eps``, that slider smooths its force.

    Returns:
        The explorer, with its ``figure`` and ``sliders``.

    Example:
        >>> standard = lambda k: mh.Map(mh.Harmonics([k], mean_slope=2), torus=True)
        >>> explorer = mh.plot.explore(standard, k=(0, 2))
        >>> explorer.sliders["k"].set_val(0.5)
        >>> explorer.system == standard(0.5)
        True
    """
    explorer = Explorer(family, ranges, periods, samples, turns)
    if not has_display():
        _checks.warn(NO_DISPLAY)
    return explorer


def has_display() -> bool:
    """Whether matplotlib's backend passes on the mouse."""
    import matplotlib.pyplot as plt

    name = plt.get_backend()
    if any(word in name.lower() for word in ("ipympl", "widget", "nbagg", "notebook", "webagg")):
        return True
    if name.startswith("module://"):
        canvas = backend_registry.load_backend_module(name).FigureCanvas
        return canvas.required_interactive_framework is not None
    return name != "inline" and backend_registry.resolve_backend(name)[1] is not None


class Explorer:
    """The window that ``explore`` opens.

    Args:
        family: A function of the parameters that returns a map or a force; or one map or force.
        ranges: Each slider's name, with ``(low, high)`` or ``(low, high, start)``.
        periods: How far to draw on each side of the fixed point.
        samples: How many orbits the portrait has.
        turns: How long to follow each.

    Attributes:
        figure: The matplotlib figure.
        portrait: The axes of the portrait.
        spectrum: The axes of the spectrum.
        sliders: matplotlib's slider for each name. Its ``set_val`` redraws.
        system: The map that is shown; None if the family refuses the sliders' values.
        starts: The (q, p) of the orbits that were added.
    """

    def __init__(
        self,
        family: Family,
        ranges: Mapping[str, Sequence[float]],
        periods: float,
        samples: int,
        turns: int,
    ) -> None:
        if len(ranges) > _MAX_SLIDERS:
            raise ValueError(f"there is room for {_MAX_SLIDERS} sliders, not {len(ranges)}")
        self._samples = _checks.integer("samples", samples, low=4, high=1000)
        self._turns = _checks.integer("turns", turns, low=MIN_TURNS, high=100_000)
        self._member, present = _members(family, list(ranges))
        limits = {name: _limits(name, ends, present.get(name)) for name, ends in ranges.items()}
        first = self._member({name: start for name, (_, _, start) in limits.items()})
        self.system: System | None = first
        self.starts: list[tuple[float, float]] = []
        self._lay_out(limits, _style.window(first, _checks.positive("periods", periods)))
        self._redraw()

    def add_orbit(self, q: float, p: float) -> None:
        """Add an orbit to the portrait, as a click does. The title gives its tune.

        Args:
            q: Its position, in map units.
            p: Its momentum, which is the next position.
        """
        self.starts.append((_checks.real("q", q), _checks.real("p", p)))
        self._redraw()

    def _lay_out(
        self, limits: Mapping[str, tuple[float, float, float]], window: tuple[float, float]
    ) -> None:
        """Place everything by hand, in inches: automatic layout would take longer than a redraw."""
        import matplotlib.pyplot as plt

        base = 0.75 + _ROW * max(len(limits), 1)
        width, height = 10.4, base + 4.7
        self.figure = plt.figure(figsize=(width, height))

        def axes(left: float, bottom: float, wide: float, high: float) -> plt.Axes:
            box = left / width, bottom / height, wide / width, high / height
            return self.figure.add_axes(box)

        self.portrait, self.spectrum = axes(0.75, base, 4.3, 4.3), axes(6.0, base, 4.2, 4.3)
        self.portrait.set(xlim=window, ylim=window, xlabel="q", ylabel="p")
        self.spectrum.set(xlabel="amplitude s", ylabel="tune")
        for ax in self.portrait, self.spectrum:
            for axis, anchor in (ax.xaxis, (0.5, -0.07)), (ax.yaxis, (-0.14, 0.5)):
                axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
                axis.set_label_coords(*anchor)
            ax.set_title("", y=1)  # a title that is free to move measures every label
        self.portrait.yaxis.set_label_coords(-0.11, 0.5)
        self._title = self.figure.text(0.75 / width, 1 - 0.28 / height, "")
        self._make_artists()
        self.sliders = {}
        for row, (name, (low, high, start)) in enumerate(limits.items(), start=1):
            place = axes(1.2, 0.12 + _ROW * (len(limits) - row), 6.6, 0.22)
            label = "ε" if name == "eps" else name
            self.sliders[name] = Slider(place, label, low, high, valinit=start, valfmt="%.4g")
            self.sliders[name].drawon = False  # _redraw does
            self.sliders[name].on_changed(lambda _: self._redraw())
        self._button = Button(axes(9.0, 0.1, 1.2, 0.28), "Clear orbits")
        self._button.on_clicked(self._clear)
        # matplotlib holds a bound method weakly, but these keep the explorer as long as its figure.
        canvas = self.figure.canvas
        canvas.mpl_connect("button_press_event", lambda event: self._press(event))
        canvas.mpl_connect("button_release_event", lambda event: self._follow_view(event))
        canvas.mpl_connect("motion_notify_event", lambda event: self._follow_view(event))

    def _make_artists(self) -> None:
        shades = colormaps[_style.TUNE](np.linspace(0, 1, _SHADES))
        colours = [_style.LOST, _style.CHAOTIC, _style.LOCKED, *map(tuple, shades)]
        self._dots = [self.portrait.plot([], [], ",", color=colour)[0] for colour in colours]
        self._dots[0].set(marker=".", markersize=2, markeredgewidth=0)
        (self._added,) = self.portrait.plot([], [], "k.", ms=2.5, mew=0)
        (self._first,) = self.portrait.plot([], [], "--", color=_style.SYMMETRY, lw=1)
        (self._second,) = self.portrait.plot([], [], color=_style.SYMMETRY, lw=1)
        self._tunes = {
            line: self.spectrum.scatter([], [], s=10, marker=marker, lw=0.8, cmap=_style.TUNE, c=[])
            for line, marker in {1: "o", 2: "+", 3: "1"}.items()
        }
        (self._doubtful,) = self.spectrum.plot([], [], ".", ms=3, color=_style.CHAOTIC)
        bottom = self.spectrum.get_xaxis_transform()
        (self._lost,) = self.spectrum.plot([], [], "|", color=_style.LOST, transform=bottom)
        third = " and 3 (Y)" if self.system and (3, 0) in self.system._symmetry_lines else ""
        self.spectrum.set_xlabel(f"s on symmetry lines 1 (●), 2 (+){third}")

    def _press(self, event: MouseEvent) -> None:
        clicked = event.inaxes is self.portrait and event.button is MouseButton.LEFT
        zooming = self.figure.canvas.widgetlock.locked()
        if clicked and not zooming and event.xdata is not None and event.ydata is not None:
            self.add_orbit(event.xdata, event.ydata)

    def _follow_view(self, event: MouseEvent) -> None:
        """Redraw after a zoom, or after the toolbar has undone one."""
        dragging = event.name == "motion_notify_event" and event.button is not None
        if not dragging and self.portrait.axis() != self._view:
            self._redraw()

    def _clear(self, _: Event) -> None:
        self.starts.clear()
        self._redraw()

    def _redraw(self) -> None:
        self._view = self.portrait.axis()
        values = {name: float(slider.val) for name, slider in self.sliders.items()}
        try:
            with _checks.collecting():  # a warning for every step of a slider would be noise
                self.system = self._member(values)
        except (ValueError, ArithmeticError) as error:
            self.system = None
            self._title.set_text(f"No map: {error}".replace("$", r"\$"))
        else:
            self._title.set_text(self._draw(self.system))
        for artist in *self.portrait.lines, *self.spectrum.lines, *self.spectrum.collections:
            artist.set_visible(self.system is not None)
        self.figure.canvas.draw_idle()

    def _draw(self, system: System) -> str:
        """Give every artist its data, and return the title."""
        left, right, bottom, top = self._view
        centre, count = system.fixed_point, self._samples
        on_lines = 0 if centre is None else count // 2
        starts = [sobol_points(((left, right), (bottom, top)), count - on_lines, 0)]
        if centre is not None:
            s = np.interp(np.arange(on_lines) + 0.618, [0, on_lines], [left, right])
            starts.append(system.symmetry_line(s[::2] - centre, 1))
            starts.append(system.symmetry_line(s[1::2] - centre, 2))
        q, p = np.concatenate([*starts, np.reshape(self.starts, (-1, 2)).T], axis=1)
        orbits = judged_orbits(system, q, p, self._turns)
        measured = tune(system, q, p, self._turns)
        tunes = np.where(orbits.kind == "regular", measured["tune"], np.nan)
        scale = self._draw_spectrum(system, tunes)

        shade = np.clip(np.nan_to_num(scale(tunes).filled(0)) * _SHADES, 0, _SHADES - 1).astype(int)
        cases = [orbits.kind == "lost", orbits.kind == "chaotic", np.isnan(tunes)]
        artist = np.select(cases, [0, 1, 2], 3 + shade)[:count]
        for n, dots in enumerate(self._dots):
            _set_points(dots, orbits.q[:count][artist == n], orbits.p[:count][artist == n])
        _set_points(self._added, orbits.q[count:], orbits.p[count:])
        self._first.set_data([left, right], [left, right])
        self._second.set_data(*_style.second_line(system, (left, right)))

        if not self.starts:
            lack = "There is no fixed point, and so no spectrum. " if centre is None else ""
            return f"{lack}Grey is chaotic, pink is lost. Click to add an orbit."
        said = f"The orbit from ({q[-1]:.4g}, {p[-1]:.4g})"
        if np.isnan(tunes[-1]):
            kind = orbits.kind[-1]
            return f"{said} " + ("has no tune." if kind == "regular" else f"is {kind}.")
        return f"{said} has the tune {tunes[-1]:.6f} ± {measured['error'].iloc[-1]:.0e}."

    def _draw_spectrum(self, system: System, others: Array) -> Normalize:
        """Return the colours' scale, which also covers the ``others``."""
        left, right = np.subtract(self._view[:2], system.fixed_point or 0.0)
        s = np.interp(np.arange(_AMPLITUDES) + 0.5, [0, _AMPLITUDES], [left, right])
        self.spectrum.set_xlim(left, right)
        if system.fixed_point is None:
            for dots in self._tunes.values():
                dots.set(offsets=np.empty((0, 2)), array=[])
            for line in self._doubtful, self._lost:
                line.set_data([], [])
            return Normalize(*_style.tune_range(others))
        table = tunes_on_lines(system, s, self._turns)
        s, tunes, status, lines = (table[k].to_numpy() for k in ("s", "tune", "status", "line"))
        ok, lost = status == "ok", np.isin(status, ["escaped", "lost"])
        low, high = _style.tune_range(np.append(tunes[ok], others))
        for number, dots in self._tunes.items():
            rows = ok & (lines == number)
            dots.set(offsets=np.c_[s[rows], tunes[rows]], array=tunes[rows], clim=(low, high))
        self._doubtful.set_data(s[~ok], tunes[~ok])
        self._lost.set_data(s[lost], np.full(lost.sum(), 0.02))
        self.spectrum.set_ylim(low - 0.08 * (high - low), high + 0.05 * (high - low))
        return Normalize(low, high)


def _set_points(line: Line2D, q: Array, p: Array) -> None:
    line.set_data(q.ravel(), p.ravel())


def _limits(name: str, ends: Sequence[float], present: float | None) -> tuple[float, float, float]:
    """A slider's ends, and its start: as given, or the force's own value, or else the middle."""
    numbers = _checks.finite_array(name, ends)
    if len(numbers) not in (2, 3):
        raise ValueError(f"{name} must be (low, high) or (low, high, start), not {ends!r:.60}")
    low, high = _checks.interval(name, numbers[:2].tolist())
    if len(numbers) == 3:
        return low, high, _checks.real(f"the start of {name}", numbers[2], low=low, high=high)
    return low, high, (low + high) / 2 if present is None else min(max(present, low), high)


def _members(
    family: Family, names: list[str]
) -> tuple[Callable[[dict[str, float]], System], dict[str, float]]:
    """The map for the sliders' values, and the values that a force or a map has now."""
    present: dict[str, float] = {}
    build: Callable[..., System | Force]
    if isinstance(family, System | Force):
        system = as_system(family)
        present, build = system.force._numbers, partial(_varied, system)
        known, takes_any = list(present), False
    elif callable(family):
        parameters, build = inspect.signature(family).parameters, family
        known = list(parameters)
        takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    else:
        raise TypeError(f"family must be a function, a force or a map, not {family!r:.60}")
    for name in names:
        if name not in (*known, "eps") and not takes_any:
            listed = ", ".join(dict.fromkeys([*known, "eps"]))
            raise ValueError(f"there is no parameter {name}: a slider may be any of {listed}")
    smooths = "eps" in names and "eps" not in known

    def member(values: dict[str, float]) -> System:
        if not smooths:
            return as_system(build(**values))
        sharp = as_system(build(**{name: x for name, x in values.items() if name != "eps"}))
        return sharp.with_force(with_eps(sharp.force, values["eps"]))

    return member, present


def _varied(system: System, /, **values: float) -> System:
    return system.with_force(system.force._with_numbers(values)) if values else system
