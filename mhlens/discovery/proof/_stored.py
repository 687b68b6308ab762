"""The stored form of a certificate, and reading it within stated limits."""

import json
import os
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from ...forces import PiecewiseLinear
from ...maps import Map
from ._long_saddles import LongSaddle
from ._prover import VERDICTS, Evidence
from ._saddles import Saddle

FORMAT = 2  # 1 is still written wherever it will do, so that the first release reads it
MAX_BYTES = 1_000_000


def stored(m: Map, ground: str, proof: Evidence, budget: int) -> dict[str, Any]:
    """Return a verdict and its evidence in JSON types."""
    assert isinstance(m.force, PiecewiseLinear)
    is_rational = any(k.denominator != 1 for k in m.force.slopes)
    is_new = isinstance(proof, LongSaddle) or (is_rational and VERDICTS[ground] != "undecided")
    content: dict[str, Any] = {"format": 2 if is_new else 1, "force": m.force.to_dict()}
    content |= {
        "torus": bool(m.torus),
        "verdict": VERDICTS[ground],
        "ground": ground,
        "budget": budget,
    }
    if isinstance(proof, Saddle | LongSaddle):
        content["saddle"] = stored_saddle(proof)
    elif proof:
        content["rings"] = [ring.to_dict() for ring in proof]
    return content


def stored_saddle(found: Saddle | LongSaddle) -> dict[str, Any]:
    """Return a saddle in JSON types."""
    if isinstance(found, LongSaddle):
        return stored_saddle(found.saddle) | {"runs": [list(run) for run in found.runs]}
    q, p, period, trace = found
    exact = int(trace) if trace.denominator == 1 else str(trace)
    return {"q": str(q), "p": str(p), "period": period, "trace": exact}


def read_saddle(content: Mapping[str, Any]) -> Saddle | LongSaddle:
    """Read a stored saddle that a checker has accepted."""
    q, p, period, trace = (Fraction(content[key]) for key in Saddle._fields)
    saddle = Saddle(q, p, int(period), int(trace) if trace.denominator == 1 else trace)
    if "runs" not in content:
        return saddle
    return LongSaddle(saddle, [(int(steps), int(repeats)) for steps, repeats in content["runs"]])


def write_json(content: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Write an object with a line for each field, and for each region of a family."""

    def field(key: str, value: Any) -> str:
        if key == "regions" and value:
            return ' "regions": [\n  ' + ",\n  ".join(map(json.dumps, value)) + "\n ]"
        return f' "{key}": {json.dumps(value)}'

    with open(os.fspath(path), "w", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(field(*item) for item in content.items()) + "\n}\n")


def read_json(path: str | os.PathLike[str], limit: int = MAX_BYTES) -> dict[str, Any]:
    """Return the object in a JSON file in UTF-8, -16 or -32, of up to ``limit`` bytes."""
    with open(os.fspath(path), "rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise ValueError(f"{path} is no certificate: it has over {limit:,} bytes")
    try:
        content = json.loads(data, object_pairs_hook=_unique)
    except RecursionError:
        raise ValueError(f"{path} is no certificate: it is nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise ValueError(f"{path} is no certificate: it does not hold a JSON object")
    return content


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("a field occurs twice")
    return fields
