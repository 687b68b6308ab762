"""Prove a family of maps integrable for every real value of its parameters, or disprove it."""

import copy
import os
from collections.abc import Mapping
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import pandas as pd

from ... import _checks
from ..._checks import Rational
from ..._summary import Rows, Summary
from ...forces import PiecewiseLinear
from ...maps import Affine, Map, catalog, read_conditions, read_form, written
from .. import family_checker
from ..proof import (
    BUDGET,
    VERDICTS,
    Certificate,
    LongSaddle,
    Saddle,
    certify,
    linear_summary,
    read_json,
    read_saddle,
    stored,
    stored_saddle,
    write_json,
)
from ._form import Family, read_family
from ._prover import AffineRing, Counterexample, Region, prove
from ._ranges import Range, joined, outside
from ._tunes import spectra

FORMAT = 1
MAX_BYTES = 20_000_000


def certify_family(
    text: str,
    where: str | None = None,
    *,
    configuration: str | None = None,
    extension: str | None = None,
    torus: bool = False,
    budget: int = BUDGET,
    regions: int = 100,
) -> "FamilyCertificate":
    """Prove that every map of a family is integrable, or find one that is not.

    The proof of one generic member has corners that are affine in the parameters, and holds on a
    closed convex region of them. More members are proven until their regions cover the range. An
    independent checker then verifies each region as a whole, so no verdict rests on sampling.

    A region ends where a side shrinks to nothing or a corner meets a knot. If the regions do not
    cover the range, ``proven`` and ``unproven`` say which part is which. A family that needs
    endless regions, such as one whose shift alone is unbounded, stays undecided. Its numbers may
    have 60 digits, though ``at`` keeps a force's limits, and its certificate 20 MB and 1,000
    regions.

    Args:
        text: A force whose lengths and shift are affine in one or two parameters, such as
            ``"[{0,1},{1,l},{2,1},{1,l};-l]"``; or a name of the catalogue, such as "a2" or "E1 cn".
        where: The range: affine comparisons (<, <=, ==, >=, >) joined by "and", such as
            ``"b >= a > 0"``. It may be unbounded, and a length may be zero in it. By default it is
            the catalogue's range for a name, and otherwise wherever all lengths are positive.
        configuration: For a name, as in `mhlens.catalog.get`.
        extension: "quasiperiodic", the default, or "periodic".
        torus: Whether to take the maps on the torus.
        budget: The most cells to cut for one member, as in `certify`.
        regions: The most regions to prove before answering "undecided".

    Returns:
        The verified verdict, with its proof or its counterexample.

    Example:
        >>> mh.certify_family("[{0,1},{1,l},{2,1},{1,l};-l]", where="l > 0").verdict
        'integrable'
        >>> mh.certify_family("alpha3", where="l1 > 0.999").counterexample
        {'l1': Fraction(1000, 1001)}
    """
    if not isinstance(text, str) or not isinstance(where, str | None):
        raise TypeError("a family and its range must be text, such as 'a2' and 'l > 0'")
    extension = "quasiperiodic" if extension is None else extension
    extension = _checks.choice("extension", extension, ("quasiperiodic", "periodic"))
    torus = _checks.flag("torus", torus)
    budget = _checks.integer("budget", budget, low=1, high=10**7)
    regions = _checks.integer("regions", regions, low=1, high=family_checker.MAX_REGIONS)
    if "{" not in text and "[" not in text:
        text, own_range = catalog._family(text, configuration)
        where = own_range if where is None else where
    elif configuration is not None:
        raise ValueError("configuration is for names of the catalogue")
    family = read_family(text, where)._replace(extension=extension, torus=torus)
    return FamilyCertificate(_stored(family, *prove(family, budget, regions), budget))


class FamilyCertificate(Summary):
    """A verified verdict on a family of maps. Make it with `certify_family` or `load`.

    Args:
        content: What `to_dict` gave. A claim that does not hold raises ValueError.

    Attributes:
        verdict: "integrable" if every real value in the range is proven, "not_integrable" if one
            member is disproven, and otherwise "undecided".
        ground: Why, in the words of `Certificate`; for "not_integrable", the counterexample's.
        counterexample: For "not_integrable", each parameter's value as a fraction. Otherwise None.
        witness: The counterexample's saddle or mean slope, as in `Certificate`. Otherwise None.
        notation: The family, as text.
        parameters: The names of its parameters, in alphabetical order.
        where: Its range, as text.
        extension: How its forces go on past one period.
        torus: Whether its maps are taken on the torus.
    """

    def __init__(self, content: Mapping[str, Any]) -> None:
        if not isinstance(content, Mapping):
            raise TypeError(f"a stored certificate must be a dict, not a {type(content).__name__}")
        if content.get("kind") != "family":
            raise ValueError("this is no certificate of a family: for one map, use Certificate")
        _checks.format_version("family's certificate", content.get("format"), FORMAT)
        family_checker.check(content)
        try:
            self._budget = _checks.integer("budget", content.get("budget"), low=1, high=10**7)
        except TypeError as error:
            raise ValueError(f"invalid certificate: {error}") from None
        self._content = copy.deepcopy(dict(content))
        self._family, self._regions = _read(content)
        self.verdict: str = content["verdict"]
        self.ground: str = content["ground"]
        self.notation, self.parameters = self._family.notation, self._family.names
        self.extension, self.torus = self._family.extension, self._family.torus
        self.where = self._text(self._family.range)
        self.counterexample: dict[str, Fraction] | None = None
        self.witness: Saddle | Fraction | None = None
        self._failure: Counterexample | None = None
        if self.verdict == "not_integrable":
            values = tuple(read_form(content["counterexample"][n], ())[0] for n in self.parameters)
            found = read_saddle(content["saddle"]) if self.ground == "saddle" else None
            self._failure = Counterexample(values, found)
            self.counterexample = dict(zip(self.parameters, values, strict=True))
            saddle = found.saddle if isinstance(found, LongSaddle) else found
            self.witness = saddle or self._family.member(values).mean_slope

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "FamilyCertificate":
        """Verify a stored certificate.

        Args:
            content: What `to_dict` gave.

        Returns:
            The certificate. A claim that does not hold raises ValueError.
        """
        return cls(content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "FamilyCertificate":
        """Read and verify a file.

        Args:
            path: A file that `save` wrote.

        Returns:
            The certificate. A claim that does not hold raises ValueError.
        """
        return cls(read_json(path, MAX_BYTES))

    def to_dict(self) -> dict[str, Any]:
        """Describe the certificate.

        Returns:
            A versioned dict of JSON types, with affine forms as text.
        """
        return copy.deepcopy(self._content)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate as JSON, which ``family_checker.py`` verifies on its own.

        Args:
            path: The file to write.
        """
        write_json(self._content, path)

    @cached_property
    def proven(self) -> list[str]:
        """The convex parts of the range that are proven integrable, each as text for ``where``."""
        return [self._text(part) for part in joined(region.range for region in self._regions)]

    @cached_property
    def unproven(self) -> list[str]:
        """The rest of the range, as in `proven`. The search ends at the first counterexample."""
        left = outside([self._family.range], (region.range for region in self._regions))
        return [self._text(part) for part in joined(left)]

    def at(self, /, **values: Rational) -> Certificate:
        """Certify one member of the family.

        Args:
            values: Each parameter's value within the range, such as ``l="7/3"``.

        Returns:
            That map's certificate, whose force lacks any piece of length zero.
        """
        family = self._family
        if set(values) != set(family.names):
            raise ValueError(f"give a value for {' and '.join(family.names)}, and nothing else")
        point = tuple(_checks.rational(name, values[name]) for name in family.names)
        if not family.range.holds(point):
            raise ValueError(f"{family.naming(point)} is outside the range {self.where}")
        m = Map(PiecewiseLinear(*family.member(point), family.extension), family.torus)
        if self._failure and self._failure.values == point:
            return Certificate(stored(m, self.ground, self._failure.saddle, self._budget))
        own = certify(m, self._budget)  # its islands are drawn more simply than a region's
        region = next((region for region in self._regions if region.range.holds(point)), None)
        if own.verdict == "undecided" and region:
            return Certificate(stored(m, "invariant", region.at(point), self._budget))
        return own

    def spectrum(self, line: int = 1) -> pd.DataFrame:
        """Give the exact tune along a symmetry line, as formulas in amplitude and parameters.

        The map turns each level polygon rigidly, if lengths are counted in primitive integer
        steps. The tune is the arc of one turn over the perimeter, and both are affine.

        Args:
            line: 1 for ``p = q``, or 2 for ``p = f(q) / 2``.

        Returns:
            A row of text for each stretch within L of the fixed point, on each proven part of the
            range: for parameters in ``where``, and ``s = q - q*`` between ``s_min`` and ``s_max``,
            the tune is ``tune``. If a parameter is named s, the amplitude is named ``s_``.

        Example:
            >>> rows = mh.certify_family("a2").spectrum(line=1)
            >>> rows.loc[4, ["s_min", "s_max", "tune"]].tolist()
            ['1/2', 'l+1/2', '(2*s-1)/(12*s-2)']
        """
        line, family = _checks.choice("line", line, (1, 2)), self._family
        if not self._regions:
            raise ValueError(f"only a proof has tunes, and no part is proven of {self!r}")
        slopes = (family.member(region.range.sample or ()).mean_slope for region in self._regions)
        if family.extension != "quasiperiodic" or family.torus or any(k * k >= 4 for k in slopes):
            raise ValueError(
                "exact tunes about the fixed point need a quasiperiodic force on the plane, with "
                "a mean slope between -2 and 2"
            )
        amplitude = next(name for name in ("s", "s_", "s__") if name not in family.names)
        rows = []
        for part, stretches in spectra(family, self._regions, line):
            for s_min, s_max, ratio in stretches:
                ends = (written(end, family.names) for end in (s_min, s_max))
                terms = (written(form, (amplitude, *family.names)) for form in ratio)
                tune = "/".join(term if term.isalnum() else f"({term})" for term in terms)
                rows.append((self._text(part), *ends, tune.removesuffix("/1"), "ok"))
        return pd.DataFrame(rows, columns=["where", "s_min", "s_max", "tune", "status"])

    def __str__(self) -> str:
        if self.verdict == "integrable":
            return f"integrable: proven for every real value with {self.where}."
        family = self._family
        if len(set(family.slopes)) == 1 and family.extension != "periodic" and not family.torus:
            return linear_summary(family.slopes[0])
        if self._failure is None:
            return (
                f"undecided: proven for {'; '.join(self.proven) or 'no value'}. Neither a proof "
                f"nor a saddle was found for {'; '.join(self.unproven) or 'no value'}."
            )
        member = self._family.naming(self._failure.values)
        if isinstance(self.witness, Saddle):
            return f"not_integrable: at {member}, {self.witness.explained()}."
        return f"not_integrable: at {member}, the mean slope {self.witness} is not an integer."

    def __repr__(self) -> str:
        return f"<FamilyCertificate of {self.notation} where {self.where}: {self.verdict}>"

    def _rows(self) -> Rows:
        return {"notation": self.notation, "where": self.where, "verdict": str(self)}

    def __reduce__(self) -> Any:
        return FamilyCertificate, (self._content,)

    def _text(self, part: Range) -> str:
        everything = (f"-inf < {name} < inf" for name in self.parameters)
        return " and ".join(part.written(self.parameters) or everything)


def _stored(
    family: Family, regions: list[Region], failure: Counterexample | None, budget: int
) -> dict[str, Any]:
    def texts(forms: Any) -> list[str]:
        return [written(form, family.names) for form in forms]

    def ring(levels: Any, low: Any, high: Any) -> dict[str, Any]:
        return {"levels": texts(levels), "low": [*map(texts, low)], "high": [*map(texts, high)]}

    if failure:
        ground = "saddle" if failure.saddle else "mean_slope"
    elif not outside([family.range], (region.range for region in regions)):
        ground = "invariant"
    else:
        ground = "budget" if all(k.denominator == 1 for k in family.slopes) else "rational_slopes"
    content = {
        "format": FORMAT,
        "kind": "family",
        "parameters": list(family.names),
        "slopes": [str(k) for k in family.slopes],
        "lengths": texts(family.lengths),
        "shift": written(family.shift, family.names),
        "extension": family.extension,
        "torus": family.torus,
        "where": family.range.written(family.names),
        "verdict": VERDICTS[ground],
        "ground": ground,
        "budget": budget,
    }
    if failure:
        content["counterexample"] = dict(zip(family.names, map(str, failure.values), strict=True))
    if failure and failure.saddle:
        content["saddle"] = stored_saddle(failure.saddle)
    content["regions"] = [
        {"where": part.written(family.names), "rings": [ring(*each) for each in rings]}
        for part, rings in regions
    ]
    return content


def _read(content: Mapping[str, Any]) -> tuple[Family, list[Region]]:
    """Read a certificate that the checker has accepted."""
    names = tuple(content["parameters"])

    @cache
    def form(text: str) -> Affine:
        return read_form(text, names)

    def forms(texts: list[str]) -> tuple[Affine, ...]:
        return tuple(map(form, texts))

    def within(whole: Range, texts: list[str]) -> Range:
        return whole.cut(*(each for text in texts for each in read_conditions(text, names)))

    def ring(own: Mapping[str, Any]) -> AffineRing:
        low, high = ([*map(forms, own[end])] for end in ("low", "high"))
        return AffineRing(forms(own["levels"]), low, high)

    whole = within(Range(len(names)), content["where"])
    slopes = tuple(form(k)[0] for k in content["slopes"])
    force = slopes, forms(content["lengths"]), form(content["shift"])
    regions = [
        Region(within(whole, region["where"]).reduced(), [*map(ring, region["rings"])])
        for region in content["regions"]
    ]
    return Family(names, *force, whole, content["extension"], content["torus"]), regions
