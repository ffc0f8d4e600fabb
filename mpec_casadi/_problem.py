"""The problem:

    min f(x, p)   s.t.   lbx ≤ x ≤ ubx,   lbg ≤ g(x, p) ≤ ubg,   h(x, p) = 0,   lbH ≤ H(x, p) ≤ ubH  ⊥  G(x, p)

where G ≥ 0 at H = lbH, G ≤ 0 at H = ubH, and G = 0 in between.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ._derivatives import Derivatives
from ._errors import MpecError, check_choice, suggestion
from ._inputs import Expression, Vector, column, is_symbolic, numeric_vector, symbols, widen_huge
from ._interrupt import interruptible

_EXPRESSIONS = ("f", "g", "h", "G", "H")


class Bounds(NamedTuple):
    """The bounds as numbers, at one value of the parameters."""

    lbx: Vector
    ubx: Vector
    lbg: Vector
    ubg: Vector
    lbH: Vector
    ubH: Vector

    def rows(self, equations: int) -> tuple[Vector, Vector]:
        """The bounds of c = (g, h, G, H) that hold on every branch: G has a sign if H has only one bound."""
        zeros = np.zeros(equations)
        G_lower, G_upper = np.where(self.ubH < np.inf, -np.inf, 0.0), np.where(self.lbH > -np.inf, np.inf, 0.0)
        return np.concatenate([self.lbg, zeros, G_lower, self.lbH]), np.concatenate(
            [self.ubg, zeros, G_upper, self.ubH]
        )


class Rows(NamedTuple):
    """Where each part lies in the stacked constraints c = (g, h, G, H) and in their multipliers."""

    g: slice
    h: slice
    G: slice
    H: slice


class Problem:
    """A mathematical program with equilibrium constraints. It cannot be changed; see `replace`.

    Args:
        x: The variables, SX or MX symbols. The only required argument.
        f: The objective. Without one, any feasible point is a solution.
        g: Constraints with bounds. With neither `lbg` nor `ubg`, g ≤ 0; with one, the other is infinite.
        h: Constraints h = 0.
        G, H: The pairs. By default 0 ≤ G ⊥ H ≥ 0; `lbH` and `ubH` give H a range.
        p: Parameters: symbols that get their values from `p0`, or at each solve.
        x0: The start, 0 by default.
        lbx, ubx, lbg, ubg, lbH, ubH: A number, a vector, or an expression of `p`.
        sense: "min" or "max".
        names: Lists of names for messages and tables, under the keys "x", "p", "g", "h" and "pairs".
    """

    x: Expression
    p: Expression
    f: Expression
    g: Expression
    h: Expression
    G: Expression
    H: Expression
    x0: Vector
    p0: Vector | None
    lbx: Vector | Expression
    ubx: Vector | Expression
    lbg: Vector | Expression
    ubg: Vector | Expression
    lbH: Vector | Expression
    ubH: Vector | Expression
    sense: str
    names: dict[str, tuple[str, ...]]
    _sizes: dict[str, int]
    _rows: Rows
    _function: ca.Function
    _bound_function: ca.Function | None
    _translate: Callable[[Any], Expression] | None = None  # from the expressions of the model that it was read from
    _followers: Sequence[Any] = ()  # of a bilevel problem, for checking them

    @interruptible
    def __init__(
        self,
        x: Expression = None,
        *,
        f: Expression = None,
        g: Expression = None,
        h: Expression = None,
        G: Expression = None,
        H: Expression = None,
        p: Expression = None,
        x0: object = None,
        p0: object = None,
        lbx: object = None,
        ubx: object = None,
        lbg: object = None,
        ubg: object = None,
        lbH: object = None,
        ubH: object = None,
        sense: str = "min",
        names: Mapping[str, Sequence[str]] | None = None,
        **unknown: object,
    ) -> None:
        for name in unknown:
            raise MpecError(f"Problem has no argument {name!r}. {suggestion(name, _ARGUMENTS)}")
        check_choice("sense", sense, ("min", "max"))
        x = symbols("x", x)
        kind = type(x)
        p = kind(0, 1) if p is None or (isinstance(p, (list, tuple)) and not p) else symbols("p", p, kind)
        given = (kind(0) if f is None else f, g, h, G, H)
        parts = {name: column(name, value, kind) for name, value in zip(_EXPRESSIONS, given, strict=True)}
        sizes = _sizes(x, p, parts)
        if lbg is None and ubg is None:
            ubg = 0.0
        bounds = {
            "lbx": _bound("lbx", lbx, -np.inf, sizes["x"], kind),
            "ubx": _bound("ubx", ubx, np.inf, sizes["x"], kind),
            "lbg": _bound("lbg", lbg, -np.inf, sizes["g"], kind),
            "ubg": _bound("ubg", ubg, np.inf, sizes["g"], kind),
            "lbH": _bound("lbH", lbH, 0.0, sizes["pairs"], kind),
            "ubH": _bound("ubH", ubH, np.inf, sizes["pairs"], kind),
        }
        ends = np.cumsum([0, sizes["g"], sizes["h"], sizes["pairs"], sizes["pairs"]]).tolist()
        vars(self).update(
            parts | bounds,
            x=x,
            p=p,
            x0=numeric_vector("x0", 0.0 if x0 is None else x0, sizes["x"]),
            p0=None if p0 is None and sizes["p"] else numeric_vector("p0", [] if p0 is None else p0, sizes["p"]),
            sense=sense,
            names=_names(names, sizes),
            _sizes=sizes,
            _rows=Rows(*map(slice, ends, ends[1:])),
            _function=_model_function(x, p, parts, sense),
            _bound_function=_bound_function(p, bounds),
        )
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        if self._bound_function is None:
            self._check_order(Bounds(**bounds))
        elif self.p0 is not None:
            self._bounds(self.p0)

    @property
    def _sign(self) -> int:
        """Turns the user's objective into the one that is minimised, and back."""
        return -1 if self.sense == "max" else 1

    def replace(self, **changes: Any) -> Problem:
        """A problem like this one, with some arguments changed: `problem.replace(x0=..., ubx=...)`."""
        kept = {name: getattr(self, name) for name in _ARGUMENTS}
        for part, bounds in (("g", ("lbg", "ubg")), ("pairs", ("lbH", "ubH"))):
            if not self._sizes[part]:  # new rows get the default bounds
                kept = {name: value for name, value in kept.items() if name not in bounds}
        problem = Problem(**kept | changes)
        vars(problem).update(_translate=self._translate, _followers=self._followers)
        return problem

    def __setattr__(self, name: str, value: object) -> None:
        raise MpecError(f"A Problem cannot be changed. Use problem.replace({name}=...) to get a new one.")

    def __repr__(self) -> str:
        sizes = self._sizes
        return (
            f"<Problem: {self.sense}, {sizes['x']} variables, {sizes['g'] + sizes['h']} constraints, "
            f"{sizes['pairs']} pairs, {sizes['p']} parameters>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {name: getattr(self, name) for name in _ARGUMENTS if name not in ("x", "p")}
        graph = {name: fields.pop(name) for name, value in list(fields.items()) if is_symbolic(value)}
        function = ca.Function("problem", [self.x, self.p], list(graph.values()), ["x", "p"], list(graph))
        return _unpickle, (function, fields)

    @cached_property
    def _derivatives(self) -> Derivatives:
        return Derivatives(self._function)

    def _name(self, part: str, index: int) -> str:
        """What messages call an entry of "x", "p", "g", "h" or "pairs"."""
        if part in self.names:
            return self.names[part][index]
        return f"{'pair' if part == 'pairs' else part}[{index}]"

    def _row_name(self, row: int) -> str:
        """What messages call a row of c = (g, h, G, H)."""
        part, rows = next(item for item in self._rows._asdict().items() if row < item[1].stop)
        if part in "gh":
            return self._name(part, row - rows.start)
        return f"{part} of {self._name('pairs', row - rows.start)}"

    def _parameters(self, p: object) -> Vector:
        """The checked parameter values: `p`, or else `p0`."""
        if p is not None:
            return numeric_vector("p", p, self._sizes["p"])
        if self.p0 is None:
            raise MpecError(f"The parameters have no value. Pass p=... ({self._sizes['p']} numbers), or set p0.")
        return self.p0

    def _bounds(self, p: Vector) -> Bounds:
        if self._bound_function is None:
            return Bounds(self.lbx, self.ubx, self.lbg, self.ubg, self.lbH, self.ubH)
        bounds = Bounds(*(widen_huge(np.array(value.nonzeros())) for value in self._bound_function.call([ca.DM(p)])))
        self._check_order(bounds)
        return bounds

    def _check_order(self, bounds: Bounds) -> None:
        for letter, part, lower, upper in zip("xgH", ("x", "g", "pairs"), bounds[::2], bounds[1::2], strict=True):
            crossed = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
            if crossed.any():
                i = int(crossed.argmax())
                default = " lbH is 0 unless you give it." if letter == "H" and lower[i] == 0 else ""
                raise MpecError(
                    f"No value of {self._name(part, i)} fits lb{letter}[{i}] = {lower[i]:g} and "
                    f"ub{letter}[{i}] = {upper[i]:g}. Make lb{letter} ≤ ub{letter}.{default}"
                )


_ARGUMENTS = ("x", "p", *_EXPRESSIONS, "x0", "p0", *Bounds._fields, "sense", "names")


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise MpecError(f"problem must be a Problem, not {type(problem).__name__}. Build one, or read one from a file.")


def _unpickle(function: ca.Function, fields: dict[str, Any]) -> Problem:
    inputs: list[Expression] = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
    graph: dict[str, Any] = dict(zip(function.name_out(), function.call(inputs, True, False), strict=True))
    return Problem(inputs[0], p=inputs[1], **graph, **fields)


def _sizes(x: Expression, p: Expression, parts: dict[str, Expression]) -> dict[str, int]:
    counts = {name: part.numel() for name, part in parts.items()}
    if not x.numel():
        raise MpecError("x is empty. A problem needs at least one variable.")
    if counts["f"] != 1:
        raise MpecError(f"f has {counts['f']} entries but must be a scalar. Sum them, or leave f out.")
    if counts["G"] != counts["H"]:
        raise MpecError(f"G has {counts['G']} entries and H has {counts['H']}. Give one of each for every pair.")
    return {"x": x.numel(), "p": p.numel(), "g": counts["g"], "h": counts["h"], "pairs": counts["G"]}


def _bound(name: str, value: object, default: float, size: int, kind: Any) -> Vector | Expression:
    if value is None:
        return np.full(size, default)
    if not is_symbolic(value):
        return numeric_vector(name, value, size, infinite=True)
    bound = column(name, value, kind)
    if not ca.symvar(bound):
        return numeric_vector(name, ca.evalf(bound), size, infinite=True)
    if bound.numel() not in (1, size):
        raise MpecError(f"{name} has {bound.numel()} entries but needs {size}. Give {size}, or one for all.")
    return bound if bound.numel() == size else ca.repmat(bound, size, 1)


def _names(names: Mapping[str, Sequence[str]] | None, sizes: dict[str, int]) -> dict[str, tuple[str, ...]]:
    if names is None:
        return {}
    if not isinstance(names, Mapping):
        raise MpecError('names must be a dict of lists, such as {"x": ["price", "output"]}.')
    for part, listed in names.items():
        if part not in sizes:
            raise MpecError(f"names has the unknown key {part!r}. {suggestion(part, sizes)}")
        if isinstance(listed, str) or not hasattr(listed, "__len__") or len(listed) != sizes[part]:
            raise MpecError(f"names[{part!r}] must be a list of {sizes[part]} names.")
    return {part: tuple(map(str, listed)) for part, listed in names.items()}


def free_symbols(expression: Expression, known: Sequence[Expression]) -> str:
    """The names of the first few symbols in `expression` that are not among `known`."""
    function = ca.Function("probe", list(known), [expression], {"allow_free": True})
    return ", ".join(function.get_free()[:5])


def _model_function(x: Expression, p: Expression, parts: dict[str, Expression], sense: str) -> ca.Function:
    """(x, p) → (f, g, h, G, H) stacked, with f in the minimising sign."""
    f, *constraints = parts.values()
    stacked = ca.vcat([-f if sense == "max" else f, *constraints])
    try:
        function = ca.Function("values", [x, p], [stacked], {"allow_free": True})
    except RuntimeError:
        raise MpecError("A symbol appears twice in x and p. List each symbol once, in one of the two.") from None
    if function.has_free():
        for name, part in parts.items():
            if free := free_symbols(part, [x, p]):
                raise MpecError(f"{name} has free symbols, in neither x nor p: {free}. Add them to x, or to p.")
    return function


def _bound_function(p: Expression, bounds: dict[str, Vector | Expression]) -> ca.Function | None:
    """p → the six bounds, or None if all are numbers."""
    if not any(map(is_symbolic, bounds.values())):
        return None
    columns = {name: column(name, bound, type(p)) for name, bound in bounds.items()}
    for name, bound in columns.items():
        if free := free_symbols(bound, [p]):
            raise MpecError(f"{name} may depend on p only, but has {free}. Write such a limit as a row of g.")
    return ca.Function("bounds", [p], list(columns.values()))
