"""The stored form of a certificate, and reading it within stated limits."""

import json
import os
from typing import Any

from ..maps import Map
from ._prover import VERDICTS, Evidence
from ._saddles import Saddle

FORMAT = 1
MAX_BYTES = 1_000_000


def stored(m: Map, ground: str, proof: Evidence, budget: int) -> dict[str, Any]:
    """Return a verdict and its evidence in JSON types."""
    content = {"format": FORMAT, "force": m.force.to_dict(), "torus": bool(m.torus)}
    content |= {"verdict": VERDICTS[ground], "ground": ground, "budget": budget}
    if isinstance(proof, Saddle):
        content["saddle"] = proof._asdict() | {"q": str(proof.q), "p": str(proof.p)}
    elif proof:
        content["rings"] = [ring.to_dict() for ring in proof]
    return content


def read_json(path: str | os.PathLike[str]) -> Any:
    """Return the content of a JSON file in UTF-8, -16 or -32."""
    with open(os.fspath(path), "rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} is no certificate: it has over {MAX_BYTES:,} bytes")
    try:
        return json.loads(data, object_pairs_hook=_unique)
    except RecursionError:
        raise ValueError(f"{path} is no certificate: it is nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("a field occurs twice")
    return fields
