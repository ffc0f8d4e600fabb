"""A batch of solves and its backward pass, in NumPy. The layers for PyTorch and JAX only pass their arrays on.

The forward pass returns all that the backward pass needs, as a row of doubles for each solve: p, x and the multipliers.
So a layer has no memory, and a solution is not rounded to the framework's precision before it is differentiated.
"""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from typing import Any

import numpy as np

from .._model.problem import model_of
from .._model.result import PARTS, Result, Status
from .._solver.as_function import check_function
from .._solver.solver import Solver
from .._support.errors import MpecError, check_choice
from .._support.inputs import Vector
from .adjoint import Adjoint


class Batch:
    def __init__(self, solver: Solver, at_kink: str, on_failure: str) -> None:
        check_choice("at_kink", at_kink, ("warn", "ignore", "fail"))
        check_choice("on_failure", on_failure, ("raise", "nan"))
        check_function(solver.problem, "layer")
        self._solver, self._at_kink, self._on_failure = solver, at_kink, on_failure
        sizes = model_of(solver.problem).sizes
        self._ends = np.cumsum([sizes["p"], *(sizes[part] for part in PARTS.values())])
        self.parameters, self.variables, self.kept = sizes["p"], sizes["x"], int(self._ends[-1])

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if shape[-1:] != (self.parameters,):
            raise MpecError(f"p has the shape {shape}, but its last axis must hold the {self.parameters} parameters.")

    def forward(self, p: Vector) -> tuple[Vector, Vector]:
        """x, and what `backward` needs. Any leading axes are a batch."""
        kept = np.full((*p.shape[:-1], self.kept), np.nan)
        for place in np.ndindex(p.shape[:-1]):
            try:
                if not (result := self._solver.solve(p[place])).success:
                    raise MpecError(f"Its status is {result.status}. {result.message}")
                kept[place] = np.concatenate([result.p, *(getattr(result, name) for name in PARTS)])
            except MpecError as error:
                self._fail(f"{_name(place)} is not solved. {error}")
        return kept[..., self._ends[0] : self._ends[1]].copy(), kept

    def backward(self, kept: Vector, weights: Vector) -> Vector:
        """The gradient in p of weightsᵀx, for each solve. Rows of one solve, as a Jacobian has, share their factors."""
        gradients, groups = np.zeros((*kept.shape[:-1], self.parameters)), defaultdict(list)
        for place in np.ndindex(kept.shape[:-1]):
            if not np.isfinite(weights[place]).all():
                gradients[place] = np.nan
            elif weights[place].any():  # else the loss does not see this solve, as when it masks one that failed
                groups[kept[place].tobytes()].append(place)
        for places in groups.values():
            found = self._pull_back(places[0], kept[places[0]], np.array([weights[place] for place in places]))
            for place, gradient in zip(places, found, strict=True):
                gradients[place] = gradient
        return gradients

    def _pull_back(self, place: tuple[int, ...], kept: Vector, weights: Vector) -> Vector:
        try:
            if np.isnan(kept[0]):
                raise MpecError("It is not solved.")
            gradients, kink = Adjoint(self._result(kept)).pull_back(weights)
            if kink and self._at_kink == "fail":
                raise MpecError(kink)
        except MpecError as error:
            self._fail(f"{_name(place)} has no gradient. {error}")
            return np.full((len(weights), self.parameters), np.nan)
        if kink and self._at_kink == "warn":
            words = "Its gradient is that of a side on which the parameters rise."
            warnings.warn(f"{_name(place)} is at a kink. {kink} {words}", stacklevel=1)
        return gradients

    def _result(self, kept: Vector) -> Result:
        fields: dict[str, Any] = dict(zip(("p", *PARTS), np.split(kept, self._ends[:-1]), strict=True))
        fields |= dict.fromkeys(("objective", "violation", "seconds"), math.nan)
        fields |= {"stationarity": None, "b_stationary": None, "iterations": 0, "history": ()}
        return Result(Status.SOLVED, message="", method="", problem=self._solver.problem, **fields)

    def _fail(self, words: str) -> None:
        if self._on_failure == "raise":
            raise MpecError(f"{words} With on_failure='nan', only this row is lost.") from None


def _name(place: tuple[int, ...]) -> str:
    return f"p[{', '.join(map(str, place))}]" if place else "p"
