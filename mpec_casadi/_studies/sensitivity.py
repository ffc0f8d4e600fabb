"""The derivatives of a solution with respect to all parameters, or along one direction."""

from __future__ import annotations

import numpy as np

from .._model.problem import Problem
from .._model.result import Result
from .._numerics.scipy_modules import scipy_module
from .._support.inputs import Vector, numeric_vector
from .._support.stored import State, Stored, public
from .linearised import NOT_UNIQUE, Linearised


@public
class Sensitivity(Stored, Linearised):
    """The derivatives of a solution with respect to p.

    Attributes:
        smooth: Whether the solution is differentiable. If not, `message` says why, and the next two are None.
        dx_dp: A row for each variable, and a column for each parameter.
        gradient: That of the objective, in the user's sign.
    """

    def __init__(self, result: Result) -> None:
        Linearised.__init__(self, result)
        self._dx_dp, cause = (None, self._kink_words) if self._kink else self._differentiate()
        advice = "directional(dp) gives one move." if cause == NOT_UNIQUE else "Use directional(dp)."
        self.smooth, self.message = not cause, f"{cause} {advice}" if cause else "The solution is smooth."
        self.dx_dp = None if self._dx_dp is None else (self._size[:, None] * self._dx_dp)[: self._shown]
        self.gradient = None if self._dx_dp is None else self._model.sign * (self._fx @ self._dx_dp + self._fp)

    def _state(self) -> State:
        return {name: value for name, value in vars(self).items() if name != "_cone_solver"}

    def _restore(self, state: State) -> None:
        if "_size" not in state:  # 0.1.0 measured x in the user's units
            state |= {"_size": np.ones(state["_fx"].size), "_shown": state["_fx"].size, "_dx_dp": state["dx_dp"]}
        if model := state.pop("_model", None):  # 0.2.0, within CasADi's context. Only these parts are still read.
            state["_problem"] = Problem(model.graph.x, sense="max" if model.sign < 0 else "min")
        for name in ("_at_lower_p", "_at_upper_p"):  # both releases kept them dense
            state[name] = scipy_module("sparse").csr_matrix(state[name])
        vars(self).update(state)

    def __repr__(self) -> str:
        return f"<Sensitivity: {self.message}>"

    def directional(self, dp: object) -> tuple[Vector, float]:
        """The one-sided derivatives of x and of the objective along dp. They also exist at most kinks."""
        step = numeric_vector("dp", dp, self._fp.size)
        if self._kink and step.any():
            side = self._beside(*self._kink, step)
            side._dx_dp = side._differentiate()[0]
            return side.directional(step)
        if self._dx_dp is not None:
            d = self._dx_dp @ step
        else:
            d = self._cone_move(step) if step.any() else np.zeros(self._fx.size)
        return (self._size * d)[: self._shown], float(self._model.sign * (self._fx @ d + self._fp @ step))

    def _differentiate(self) -> tuple[Vector | None, str]:
        n, (matrix, slopes) = self._fx.size, self._system(self._kept())
        # The last column is a probe: dx is unique exactly if every force on x can be balanced.
        right = np.c_[slopes.toarray(), np.append(np.sin(1.0 + np.arange(n)), np.zeros(slopes.shape[0] - n))]
        solution, exact = self._solve(matrix, right)
        moved = self._moved(dx := solution[:n, :-1], self._shifts().toarray(), right[:, :-1])
        cause = self._why_not_smooth(moved, bool(exact[:-1].all()), bool(exact[-1]))
        return None if cause else dx, cause
