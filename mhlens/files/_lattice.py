"""Read a ring from xtrack's JSON or from MAD-X files."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from os import PathLike
from pathlib import Path

import xtrack as xt

from .. import _checks
from . import _madx
from ._species import Species, find_species
from ._text import MAX_BINARY_BYTES, read_text
from ._xtrack_json import load_json


def read_lattice(
    paths: str | PathLike[str] | Sequence[str | PathLike[str]],
    line: str | None = None,
    particle: str | xt.Particles | None = None,
    p0c: float | None = None,
    *,
    verbose: bool = False,
) -> xt.Line:
    """Read a ring from xtrack's JSON or from MAD-X files, with its reference particle.

    The content tells the format, whatever the file is called. MAD-X files go through xtrack's
    reader, mended where it departs from MAD-X, and magnets get models that give MAD-X's tunes to
    1e-5 and its chromaticities to 0.05, at the file's strengths and with the RF off. A
    ``PhysicsWarning`` names the
    magnets for which that cannot be promised, and each attribute or statement that may affect
    tracking and is left out, with its line. A file is only data: nothing in it is run, and nothing
    is written. Variables stay live, so ``ring["kqf"] = 0.4`` sets its magnets.

    These follow MAD-X, and so may differ from ``xt.load``:

    - Bends have full edges, which carry part of the chromaticity. A ``dipedge`` keeps its ``fint``.
    - A bend's or skew quadrupole's number of kicks follows its gradient, and thick sextupoles get
      more kicks where one would spoil the chromaticity.
    - xtrack's slanted pole face has three quarters of MAD-X's sextupole term, ``k1 tan(e)``. If
      that matters, the thin sextupoles ``NAME_face1`` and ``NAME_face2`` are added.
    - A ``:=`` expression with ``beam->brho`` follows the last beam, ``particle`` and ``p0c`` too.
    - A cavity's ``volt`` is the whole particle's energy gain, so an ion's is divided by its charge.
    - ``nllens``, ``matrix``, ``wire``, ``rfmultipole``, thin solenoids, misalignments and ``rbarc``
      are read, as are ``install``, ``remove``, ``flatten`` and ``cycle`` in a ``seqedit``.
    - An aperture tilts and shifts with its element, and a size of zero is no limit.
    - ``call`` looks in the working folder first. An undefined name counts as 0, with a warning if
      it sets the optics and an error if it spoils a number.

    The reference is MAD-X's plain ``twiss`` with the cavities off, whose ``dq1`` is dQ/dδ over the
    relativistic β. That leaves out coupling, so in a coupled ring it can be a few tenths off, with
    no warning here. MAD-X also leaves out how ``fint`` acts off momentum, and third-order terms on
    an orbit off axis. There xtrack's physics is kept, and a warning gives the likely difference.

    ``beambeam``, powered separators, AC dipoles, ``bv=-1``, lines with arguments and ambiguous
    edits are refused. JSON may have 1000 MB. MAD-X may have 100 MB in 1000 calls, 50 deep,
    1,000,000 characters a statement and 1,000,000 elements, of which the models of 100,000 are
    checked.

    Args:
        paths: One file, or several MAD-X files in the order in which MAD-X would call them.
        line: The name of the sequence or line. By default, the one that the files ``use``, or the
            only one that is no part of another.
        particle: The species, in place of the file's: a name such as "electron", "H-", "Pb54+" or
            "129Xe39+", or an ``xt.Particles``. If neither names one, a proton.
        p0c: The whole particle's momentum in eV, in place of the file's.
        verbose: Print what was understood: the format, the line and the particle.

    Returns:
        The line, with its ``particle_ref`` set.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("cell.seq").write_text('''
        ...     qf: multipole, knl:={0, k}; qd: multipole, knl:={0, -k}; k = 0.2;
        ...     cell: sequence, l=10; qf, at=0; qd, at=5; endsequence;''')
        >>> ring = mh.files.read_lattice("cell.seq", particle="Pb54+", p0c=18.4e9)
        >>> print(ring.get_length(), ring.particle_ref.q0)
        10.0 54.0
    """
    files = [Path(paths)] if isinstance(paths, str | PathLike) else [*map(Path, paths)]
    if not files:
        raise ValueError("paths names no lattice file")
    if p0c is not None and _checks.real("p0c", p0c) < 1e3:
        raise ValueError(f"p0c is in eV, as in 2e9, and {p0c:g} is too low")
    if isinstance(particle, xt.Particles):
        p0c = p0c or float(particle.p0c[0])
    species = _given_species(particle)
    texts = [_read(path) for path in files]
    with _loading(files):
        if any(text.lstrip().startswith("{") for text in texts):
            if len(files) > 1:
                raise ValueError("a JSON file holds a whole lattice, so give it alone")
            ring, understood = _from_json(texts[0], line, species, p0c)
        else:
            ring, understood = _from_madx(files, line, species, p0c)
    if verbose:
        used = ring.particle_ref
        print(
            f"lattice: {len(ring.element_names)} elements, {ring.get_length():.6g} m, {understood}"
        )
        print(f"particle: mass {used.mass0:.6g} eV, charge {used.q0:g}, p0c {used.p0c[0]:.6g} eV")
    return ring


def _given_species(particle: str | xt.Particles | None) -> Species | None:
    if isinstance(particle, xt.Particles):
        return Species(particle.mass0, particle.q0, int(particle.pdg_id[0]))
    if particle is not None and not isinstance(particle, str):
        raise TypeError(f"particle must be a name or an xt.Particles, not {particle!r:.60}")
    return find_species(particle) if particle else None


def _read(path: Path) -> str:
    if not path.is_file():
        raise FileNotFoundError(f"the lattice {path} is no file")
    if path.suffix == ".py":
        raise ValueError(f"{path} is a program: save its line with mh.save_line, and give that")
    return read_text(path, MAX_BINARY_BYTES)


@contextlib.contextmanager
def _loading(files: list[Path]) -> Iterator[None]:
    """Name the files in any error."""
    try:
        yield
    except Warning:  # which the caller has made an error
        raise
    except Exception as error:  # xtrack raises every kind
        cause = error if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        raise ValueError(f"cannot load {', '.join(map(str, files))}: {cause!s:.500}") from error


def _choose(wanted: str | None, names: Collection[str], likely: Sequence[str]) -> str:
    if not names:
        raise ValueError("it holds no sequence or line")
    if wanted is None and len(likely) == 1:
        return likely[0]
    for name in (wanted, wanted.lower()) if wanted else ():
        if name in names:
            return name
    raise ValueError(f"choose --line (line= in Python) from its lines: {[*names]!r:.300}")


def _reference(
    stored: xt.Particles | None, species: Species | None, p0c: float | None
) -> xt.Particles:
    """Change only what is given."""
    if stored is None:
        if p0c is None:
            raise ValueError("give --p0c (p0c= in Python), the reference momentum in eV")
        return (species or find_species("proton")).at(p0c)
    if species:
        return species.at(p0c or stored.p0c[0])
    if p0c:
        stored.p0c = p0c
    return stored


def _from_json(
    text: str, name: str | None, species: Species | None, p0c: float | None
) -> tuple[xt.Line, str]:
    line = load_json(text)
    if isinstance(line, xt.Environment):
        line = line.lines[_choose(name, line.lines, [*line.lines])]
    if missing := [name for name in line.element_names if name not in line.element_dict]:
        raise ValueError(f"its line has no element {missing[0]!r:.60}")
    reference = _reference(line.particle_ref, species, p0c)
    if species or line.particle_ref is None:
        line.particle_ref = reference
    return line, "from xtrack JSON"


def _from_madx(
    files: list[Path], name: str | None, species: Species | None, p0c: float | None
) -> tuple[xt.Line, str]:
    source = _madx.read_source(files)
    likely = [source.used] if source.used in source.layouts else source.rings()
    name = _choose(name, source.layouts, likely)
    beam = source.beams.get(name, source.beams.get(None))
    if beam and beam.backwards:
        raise ValueError("its beam runs backwards (bv=-1): give the sequence as that beam sees it")
    stored = None if beam is None or (species and p0c) else beam.particle(p0c)
    reference = _reference(stored, species, p0c)
    if species or p0c:  # they count as one more `beam` command
        source.beams[name if name in source.beams else None] = (beam or _madx.Beam()).of(reference)
        source.follow_beams()
    line, undefined = _madx.build_line(source, name, reference)
    if source.before_beam:
        _checks.warn(
            f"{min(source.before_beam):.60} is taken before any `beam`, and so is a 1 GeV "
            "positron's, as in MAD-X: put `beam` first, or write `:=`"
        )
    if beam and not (beam.species or species):
        _checks.warn("the beam names no particle: took a positron, as MAD-X does")
    if beam and not (beam.energy or p0c):
        _checks.warn("the beam gives no energy: took 1 GeV, as MAD-X does")
    if beam and beam.radiates:
        _checks.warn("the beam's `radiate` is left out: see the line's configure_radiation")
    understood = f"from the MAD-X {source.layouts[name].kind} {name}"
    if undefined:
        understood += f"; {len(undefined)} undefined name(s) count as 0: {', '.join(undefined):.80}"
    return line, understood
