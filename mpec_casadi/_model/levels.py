"""What a bilevel Problem remembers of a follower, whose KKT conditions are among its rows and pairs."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._support.inputs import Expression, Indices, Vector


class Parts(NamedTuple):
    """A follower's own problem is  min aim  s.t.  inequalities ≤ 0, equations = 0,  over y within its bounds."""

    y: Expression
    multipliers: Expression  # of the inequalities, then of the equations, and then the shares of the kinks
    prices: Expression  # the variables that stand for its duals
    aim: Expression  # the objective in the minimising sign, or F of a variational inequality
    inequalities: Expression
    equations: Expression
    duals: Expression  # of the rows g and then h, as they were given


class Level(NamedTuple):
    """Its fields are part of a pickled Problem."""

    name: str
    sense: str | None  # None for a variational inequality
    function: ca.Function  # the Problem's (x, p) → Parts
    lbx: Vector
    ubx: Vector
    first_pair: int  # the pairs of y begin here
    doubt: str | None  # why it is not known to be convex
    kinks: int = 0  # their pairs follow those of the inequalities

    def at(self, x: Expression, p: Expression) -> Parts:
        inline = not isinstance(x, ca.DM)
        return Parts(*self.function.call([x, p], inline, False))

    def places(self, part: str) -> Indices:
        """Where "y", "multipliers" or "prices" lie in x."""
        return np.array(self.function.jac_sparsity(Parts._fields.index(part), 0).T.row(), np.intp)

    @property
    def row_multipliers(self) -> Indices:
        """Where they lie in x."""
        places = self.places("multipliers")
        return places[: places.size - self.kinks]
