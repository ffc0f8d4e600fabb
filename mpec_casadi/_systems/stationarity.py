"""The C-, M- and S-stationarity systems of Guo, Lin and Ye, eqs. (14)-(19): F(w) = 0 with w in a box W.

For the standard form, all three begin with these rows, where z1, z2, z3, λ ≥ 0:

    ∇f + ∇g λ + ∇h μ − ∇G u − ∇H v,   λ·z1,   z1 + g,   h,   z2·z3,   z2 − G,   z3 − H

    C adds   u∘z2,  v∘z3,  y − u∘v                                          with y ≥ 0
    M adds   u∘z2,  v∘z3,  y1 − u∘v,  y3·y4,  y2 − y3 − u,  y2 − y4 − v     with y1, ..., y4 ≥ 0
    S adds   α·z2,  β·z3,  and has u = α − ζ H,  v = β − ζ G                with α, β ≥ 0

As printed, a·b is the inner product and ζ a scalar. Those make dense blocks in JᵀJ. Componentwise, a·b is a∘b and
each pair has its own ζ. Every factor is non-negative on W, so both forms have the same stationary points.

A slack is needless where its row is a simple bound on one variable. The bound then moves into W. By the
remark after eq. (19), so can any affine row, which makes W a polyhedron.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from .._model.derivatives import differentiating
from .._model.multipliers import Multipliers, split_multipliers
from .._model.options import FORMS, SYSTEMS, check_drop_slacks
from .._model.problem import Problem, check_problem, model_of
from .._numerics.polyhedron import Polyhedron
from .._numerics.scipy_modules import scipy_module
from .._rewrites.standard_form import Selection, StandardForm, standard_form
from .._support.errors import MpecError, check_choice, suggestion
from .._support.inputs import Expression, Mask, Vector, numeric_vector
from .._support.stored import State, Stored, public

_ORDER = {
    "C": ("x", "split", "y", "z1", "z2", "z3", "lam", "mu", "u", "v"),
    "M": ("x", "split", "y1", "y2", "y3", "y4", "z1", "z2", "z3", "lam", "mu", "u", "v"),
    "S": ("x", "split", "z1", "z2", "z3", "lam", "mu", "alpha", "beta", "zeta"),
}
_FREE = ("x", "split", "mu", "u", "v", "zeta")


@public
@dataclass(frozen=True, eq=False, repr=False)
class StationaritySystem(Stored):
    """F(w, p) = 0 for `lower` ≤ w ≤ `upper`. The two Functions stand alone: save them, or call them in a graph.

    Attributes:
        kind: "C", "M" or "S".
        residual, jacobian: Functions of (w, p). The Jacobian is exact and sparse.
        A, lba: With drop_slacks="affine", W also has the rows A w ≥ lba. Otherwise they are empty.
        blocks: Where each named block lies in w. "split" holds the negative part of G for two-sided pairs.
        rows: Where each named group of equations lies in F.
    """

    kind: str
    form: str
    residual: ca.Function
    jacobian: ca.Function
    lower: Vector
    upper: Vector
    A: Vector
    lba: Vector
    blocks: dict[str, slice]
    rows: dict[str, slice]
    problem: Problem
    _standard: StandardForm = field(repr=False)
    _kept: tuple[Mask, ...] = field(repr=False)
    _drop_slacks: bool | str = field(default=False, repr=False)

    @property
    def size(self) -> int:
        return self.lower.size

    @property
    def _region(self) -> Polyhedron:
        return Polyhedron(self.lower, self.upper, self.A, self.lba, np.full(self.lba.size, np.inf))

    def __repr__(self) -> str:
        return (
            f"<{self.kind}-stationarity system, {self.form}: {self.residual.size1_out(0)} rows, {self.size} unknowns>"
        )

    def _state(self) -> State:
        return {"problem": self.problem, "kind": self.kind, "form": self.form, "drop_slacks": self._drop_slacks}

    def _restore(self, state: State) -> None:
        """Earlier releases did not note `drop_slacks`, but the number of unknowns tells it."""
        for drop_slacks in [state["drop_slacks"]] if "drop_slacks" in state else (False, True, "affine"):
            system = _build(state["problem"], state["kind"], state["form"], drop_slacks)
            if system.size == state.get("lower", system.lower).size:
                break
        vars(self).update(vars(system))

    def unpack(self, w: object) -> dict[str, Vector]:
        """The blocks of w by name."""
        vector = numeric_vector("w", w, self.size)
        return {name: vector[place] for name, place in self.blocks.items()}

    def pack(self, **blocks: object) -> Vector:
        """w from blocks given by name. A block that is left out is zero."""
        w = np.zeros(self.size)
        for name, value in blocks.items():
            if name not in self.blocks:
                raise MpecError(f"The {self.kind} system has no block {name!r}. {suggestion(name, self.blocks)}")
            w[self.blocks[name]] = numeric_vector(name, value, w[self.blocks[name]].size)
        return w

    def initial(self, x: object = None, p: object = None) -> Vector:
        """A w in W for the point x, or x0: slacks that fit x, and multipliers by least squares.

        At a stationary point with unique multipliers, it solves the system.
        """
        sparse = scipy_module("sparse")
        spsolve = scipy_module("sparse.linalg").spsolve
        point = self.problem.x0 if x is None else numeric_vector("x", x, self.problem.x0.size)
        point = np.clip(point, self.lower[self.blocks["x"]], self.upper[self.blocks["x"]])
        standard = self._standard
        primal = ca.vertcat(standard.x, standard.split)
        stacked = ca.vertcat(standard.g.rows, standard.h.rows, -standard.G.rows, -standard.H.rows)
        values = model_of(self.problem).parameters(p)
        split = _evaluate([standard.x, standard.p], [standard.split_start], point, values)[0].full().ravel()
        outputs = [stacked, ca.jacobian(stacked, primal), ca.gradient(standard.f, primal)]
        rows, jacobian, gradient = _evaluate([primal, standard.p], outputs, np.r_[point, split], values)
        ends = np.cumsum([part.source.size for part in (standard.g, standard.h, standard.G)])
        g, h, G, H = np.split(np.nan_to_num(rows.full().ravel(), posinf=0, neginf=0), ends)
        z1, z2, z3 = (np.maximum(-part, 0.0) for part in (g, G, H))
        # The least squares of the gradient row and of each product of a multiplier with its slack.
        multipliers = np.zeros(rows.numel())
        if multipliers.size and jacobian.is_regular() and gradient.is_regular():
            A, weights = jacobian.sparse(), np.concatenate([z1, 0 * h, z2, z3]) ** 2 + 1e-12
            augmented = sparse.bmat([[sparse.diags(weights), A], [A.T, -sparse.eye(primal.numel())]], format="csc")
            multipliers = spsolve(augmented, np.r_[multipliers, -gradient.full().ravel()])[: multipliers.size]
        lam, mu, u, v = np.split(np.nan_to_num(multipliers), ends)
        blocks = {"x": point, "split": split, "lam": lam, "mu": mu, **self._pair_blocks(u, v, z2, z3)}
        blocks |= {f"z{i}": z[kept] for i, (z, kept) in enumerate(zip((z1, z2, z3), self._kept, strict=True), 1)}
        return self._region.project(self.pack(**{name: blocks[name] for name in self.blocks}))

    def multipliers(self, w: object, p: object = None) -> dict[str, Vector]:
        """The multipliers in w, for the user's own rows: lam_x, lam_g, lam_h, u and v, as in a Result."""
        found = self._multipliers(numeric_vector("w", w, self.size), model_of(self.problem).parameters(p))
        return dict(
            zip(
                ("lam_x", "lam_g", "lam_h", "u", "v"),
                split_multipliers(model_of(self.problem).rows, found),
                strict=True,
            )
        )

    def _multipliers(self, w: Vector, p: Vector) -> Multipliers:
        standard, block = self._standard, {name: w[place] for name, place in self.blocks.items()}
        if self.kind == "S":
            inputs, pairs = [standard.x, standard.split, standard.p], [standard.G.rows, standard.H.rows]
            G, H = (value.full().ravel() for value in _evaluate(inputs, pairs, block["x"], block.get("split", []), p))
            block["u"], block["v"] = block["alpha"] - block["zeta"] * H, block["beta"] - block["zeta"] * G
        return standard.user_multipliers(block["lam"], block["mu"], block["u"], block["v"])

    def _pair_blocks(self, u: Vector, v: Vector, G: Vector, H: Vector) -> dict[str, Any]:
        if self.kind != "S":
            largest = np.maximum(np.maximum(u, v), 0.0)
            return {"u": u, "v": v, "y": u * v, "y1": u * v, "y2": largest, "y3": largest - u, "y4": largest - v}
        # As in the proof of Theorem 3.1, ζ is just large enough to make α and β non-negative.
        side = np.maximum(G, H)
        zeta = np.where(side > 1e-6, np.maximum(-np.where(H > G, u, v), 0.0) / np.maximum(side, 1e-6), 0.0)
        if self.form == "printed":
            zeta = zeta.max(initial=0.0)
        return {"alpha": u + zeta * H, "beta": v + zeta * G, "zeta": zeta}


def stationarity_system(
    problem: Problem, kind: str, *, form: str = "printed", drop_slacks: bool | str = False
) -> StationaritySystem:
    """The problem's "C", "M" or "S" stationarity conditions, as smooth equations on a box.

    `form` is "printed", as in the paper, or "componentwise", which stays sparse. With `drop_slacks`, rows that
    are simple bounds on a variable go into the box and get no slack. With drop_slacks="affine", so do all affine
    rows whose data does not depend on p.
    """
    check_problem(problem)
    model_of(problem).refuse_integers("a stationarity system")
    check_choice("kind", kind, SYSTEMS)
    check_choice("form", form, FORMS)
    check_drop_slacks(drop_slacks)
    with differentiating():
        return _build(problem, kind, form, drop_slacks)


def _build(problem: Problem, kind: str, form: str, drop_slacks: bool | str) -> StationaritySystem:
    standard = standard_form(model_of(problem))
    symbol = type(standard.x)
    primal = ca.vertcat(standard.x, standard.split)
    box = np.full((2, primal.numel()), [[-np.inf], [np.inf]])
    slack_rows = (standard.g._replace(sign=-standard.g.sign, rows=-standard.g.rows), standard.G, standard.H)
    kept = tuple(_keep_slacks(standard, rows, box, bool(drop_slacks)) for rows in slack_rows)
    A, lba = _affine_rows(standard, slack_rows, kept) if drop_slacks == "affine" else (np.zeros((0, 0)), np.zeros(0))
    pairs = standard.G.source.size
    sizes = {"lam": standard.g.source.size, "mu": standard.h.source.size}
    sizes |= {f"z{i}": int(mask.sum()) for i, mask in enumerate(kept, 1)}
    sizes["zeta"] = min(pairs, 1) if form == "printed" else pairs
    w = {"x": standard.x} | ({"split": standard.split} if standard.split.numel() else {})
    w |= {name: symbol.sym(name, sizes.get(name, pairs)) for name in _ORDER[kind][2:]}
    equations = _equations(standard, kind, form, w, slack_rows, kept)

    others = ca.vcat([value for name, value in w.items() if name not in ("x", "split")])
    # Block by block, because a matrix with both a dense row and a dense column takes a sweep for each column.
    jacobian = ca.blockcat(
        [
            [ca.jacobian(rows, primal, {"symmetric": name == "gradient" and kind != "S"}), ca.jacobian(rows, others)]
            for name, rows in equations.items()
            if rows.numel()
        ]
    )
    inputs, residual = [ca.vertcat(primal, others), standard.p], ca.densify(ca.vcat(list(equations.values())))
    lower = np.concatenate([np.full(value.numel(), -np.inf if name in _FREE else 0.0) for name, value in w.items()])
    upper = np.full(lower.size, np.inf)
    lower[: primal.numel()], upper[: primal.numel()] = box
    return StationaritySystem(
        kind,
        form,
        ca.Function(f"{kind}_residual", inputs, [residual], ["w", "p"], ["F"]),
        ca.Function(f"{kind}_jacobian", inputs, [jacobian], ["w", "p"], ["J"]),
        lower,
        upper,
        np.pad(A, ((0, 0), (0, lower.size - A.shape[1]))),
        lba,
        _places(w),
        _places(equations),
        problem,
        standard,
        kept,
        drop_slacks,
    )


def _equations(
    standard: StandardForm,
    kind: str,
    form: str,
    w: dict[str, Expression],
    slack_rows: tuple[Selection, ...],
    kept: tuple[Mask, ...],
) -> dict[str, Expression]:
    def product(a: Expression, b: Expression) -> Expression:
        return ca.dot(a, b) if form == "printed" and a.numel() else a * b

    slacks, definitions = [], []
    for i, (selection, mask) in enumerate(zip(slack_rows, kept, strict=True), 1):
        chosen, slack = np.flatnonzero(mask).tolist(), type(standard.x)(selection.rows)
        definitions.append(w[f"z{i}"] - slack[chosen, 0] if chosen else w[f"z{i}"])
        if chosen:
            slack[chosen, 0] = w[f"z{i}"]
        slacks.append(slack)
    z1, z2, z3 = slacks
    g, h, G, H = (part.rows for part in (standard.g, standard.h, standard.G, standard.H))
    u, v = (w["alpha"] - w["zeta"] * H, w["beta"] - w["zeta"] * G) if kind == "S" else (w["u"], w["v"])
    weights = ca.vertcat(1, w["lam"], w["mu"], -u, -v)
    equations = {
        "gradient": ca.jtimes(
            ca.vertcat(standard.f, g, h, G, H), ca.vertcat(standard.x, standard.split), weights, True
        ),
        "lam*z1": product(w["lam"], z1),
        "z1+g": definitions[0],
        "h": h,
        "z2*z3": product(z2, z3),
        "z2-G": definitions[1],
        "z3-H": definitions[2],
    }
    if kind == "S":
        return equations | {"alpha*z2": product(w["alpha"], z2), "beta*z3": product(w["beta"], z3)}
    equations |= {"u*z2": u * z2, "v*z3": v * z3}
    if kind == "C":
        return equations | {"y-u*v": w["y"] - u * v}
    return equations | {
        "y1-u*v": w["y1"] - u * v,
        "y3*y4": product(w["y3"], w["y4"]),
        "y2-y3-u": w["y2"] - w["y3"] - u,
        "y2-y4-v": w["y2"] - w["y4"] - v,
    }


def _keep_slacks(standard: StandardForm, selection: Selection, box: Vector, drop: bool) -> Mask:
    """Which of the rows "selection ≥ 0" keep their slack. The others tighten `box`, unless that would empty it."""
    kept = np.ones(selection.source.size, bool)
    variables = standard.variable_of[selection.source]
    for i in np.flatnonzero(drop & (variables >= 0) & ~np.isnan(selection.bound)):
        (lower, upper), bound = box[:, variables[i]], selection.bound[i]
        lower, upper = (max(lower, bound), upper) if selection.sign[i] > 0 else (lower, min(upper, bound))
        if lower <= upper:
            box[:, variables[i]], kept[i] = (lower, upper), False
    return kept


def _affine_rows(
    standard: StandardForm, selections: tuple[Selection, ...], kept: tuple[Mask, ...]
) -> tuple[Vector, Vector]:
    """The rows "selection ≥ 0" that are affine, as A (x, s) ≥ lba. They are taken out of `kept`."""
    primal, chosen = ca.vertcat(standard.x, standard.split), []
    for selection, mask in zip(selections, kept, strict=True):
        if mask.any():
            affine = mask & ~np.array(ca.which_depends(selection.rows, primal, 2, True))
            if standard.p.numel():
                affine &= ~np.array(ca.which_depends(selection.rows, standard.p, 1, True))
            chosen += [selection.rows[i] for i in np.flatnonzero(affine).tolist()]
            mask &= ~affine
    rows = ca.vertcat(type(primal)(0, 1), *chosen)
    zeros = np.zeros(primal.numel()), np.zeros(standard.p.numel())
    A, offset = _evaluate([primal, standard.p], [ca.jacobian(rows, primal), rows], *zeros)
    return A.full(), -offset.full().ravel()


def _places(parts: dict[str, Expression]) -> dict[str, slice]:
    ends = np.cumsum([0, *(part.numel() for part in parts.values())]).tolist()
    return dict(zip(parts, map(slice, ends, ends[1:]), strict=True))


def _evaluate(inputs: list[Expression], outputs: list[Expression], *values: Any) -> list[ca.DM]:
    return list(ca.Function("evaluate", inputs, outputs).call([ca.DM(value) for value in values]))
