"""Fit a saved result to a problem whose variables, parameters, rows or pairs are in another order."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support.errors import MpecError
from .problem import Problem, origin_of

_FIELDS = {"x": ("x", "lam_x"), "p": ("p",), "g": ("lam_g",), "h": ("lam_h",), "pairs": ("u", "v")}


def in_order_of(problem: Problem, fields: dict[str, Any], source: str) -> dict[str, Any]:
    """The fields of a Result, by name wherever both sides have names. A row that is new has the multiplier 0."""
    fields, saved = dict(fields), fields["names"]
    for part, vectors in _FIELDS.items():
        old, new = saved.get(part), problem.names.get(part)
        if not old or not new or old == new:
            continue
        places = {name: place for place, name in enumerate(old)}
        remedy = "Load it without problem=, or with the model that it was solved from."
        if part in ("x", "p") and (missing := [name for name in new if name not in places]):
            raise MpecError(f"{source} has no value for {missing[0]}, so it is from another model. {remedy}")
        is_ambiguous = (
            len(places) < len(old) or len(set(new)) < len(new) or any(fields[v].size != len(old) for v in vectors)
        )
        # A follower's multipliers are named by their place alone.
        if is_ambiguous or (origin_of(problem).followers and part == "x"):
            raise MpecError(
                f"{source} lists {part} in another order, and its names cannot tell which is which. {remedy}"
            )
        order = [places.get(name, len(old)) for name in new]
        fields |= {name: np.append(fields[name], 0.0)[order] for name in vectors}
        fields |= {"names": fields["names"] | {part: new}, "w": None}
    return fields
