"""The problem:

    min f(x, p)   s.t.   lbx ≤ x ≤ ubx,   lbg ≤ g(x, p) ≤ ubg,   h(x, p) = 0,   lbH ≤ H(x, p) ≤ ubH  ⊥  G(x, p)

where G ≥ 0 at H = lbH, G ≤ 0 at H = ubH, and G = 0 in between.
"""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._support.errors import MpecError, check_choice, suggestion
from .._support.inputs import (
    INFINITE_BOUND,
    Expression,
    Mask,
    Vector,
    chosen,
    column,
    empty,
    is_symbolic,
    numbers_in,
    numeric_vector,
    symbols,
)
from .._support.interrupt import interruptible
from .._support.stored import State, Stored, public
from .carry_over import carried_over
from .convexity import doubt_of
from .derivatives import Graph
from .levels import Level
from .model import Bounds, Model
from .structure import free_symbols

_EXPRESSIONS = ("f", "g", "h", "G", "H")
_built: dict[int, weakref.ref[Problem]] = {}  # a weak dictionary's own callback would swallow a Ctrl-C


class Origin(NamedTuple):
    """What a reader or a builder knows of a Problem beyond its mathematics."""

    translate: Callable[[Any], Expression] | None = None  # from the expressions of the model that it was read from
    followers: Sequence[Level] = ()  # of a bilevel problem
    kinks: int = 0  # how many of the last variables and pairs stand for abs, min and max


@public
class Problem(Stored):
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
        integer: The variables that must be whole numbers: their symbols, a bool for each variable, or True for all.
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
    integer: Mask
    sense: str
    names: dict[str, tuple[str, ...]]
    _model: Model
    _origin: Origin = Origin()
    _digest: str | None = None  # of a copy from a pickle: that of the original's graph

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
        integer: object = None,
        sense: str = "min",
        names: Mapping[str, Sequence[str]] | None = None,
        **unknown: object,
    ) -> None:
        for name in unknown:
            raise MpecError(f"Problem has no argument {name!r}. {suggestion(name, _ARGUMENTS)}")
        check_choice("sense", sense, ("min", "max"))
        x = symbols("x", x)
        kind: Any = type(x)
        p = empty(kind) if p is None or (isinstance(p, (list, tuple)) and not p) else symbols("p", p, kind)
        given = zip(_EXPRESSIONS, (kind(0) if f is None else f, g, h, G, H), strict=True)
        parts = {name: column(name, value, kind) for name, value in given}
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
        _check_numbers(bounds)
        vars(self).update(
            parts | bounds,
            x=x,
            p=p,
            x0=numeric_vector("x0", 0.0 if x0 is None else x0, sizes["x"]),
            p0=None if p0 is None and sizes["p"] else numeric_vector("p0", [] if p0 is None else p0, sizes["p"]),
            integer=chosen("integer", integer, x),
            sense=sense,
            names=_names(names, sizes),
        )
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        (function, graph), limits = _model_function(x, p, parts, sense), _bound_function(p, bounds)
        sign = -1 if sense == "max" else 1
        data = sizes, self.names, self.x0, self.p0, sign, self.integer.nonzero()[0]
        vars(self)["_model"] = Model(function, graph, limits, Bounds(**bounds), *data)
        _built[id(self)] = weakref.ref(self, functools.partial(_built.pop, id(self)))

    def replace(self, **changes: Any) -> Problem:
        """A problem like this one, with some arguments changed: `problem.replace(x0=..., ubx=...)`.

        A follower's KKT conditions must stay among the pairs and equations. The range of its variables may change.
        """
        new, followers = rewritten(self, **changes), self._origin.followers
        if followers and changes.keys() & {"x", "p", "h", "G", "H", "lbH", "ubH"}:
            followers = [kept for level in followers if (kept := carried_over(level, self._model, new._model))]
        if changes.keys() & {"x", "lbx", "ubx", "lbH", "ubH"}:  # the sign of a kink's weight may rest on a bound
            followers = [one._replace(doubt=doubt_of(one, new._model)) if one.kinks else one for one in followers]
        return with_origin(new, self._origin._replace(followers=followers))

    def __setattr__(self, name: str, value: object) -> None:
        raise MpecError(f"A Problem cannot be changed. Use problem.replace({name}=...) to get a new one.")

    def __repr__(self) -> str:
        sizes = self._model.sizes
        return (
            f"<Problem: {self.sense}, {sizes['x']} variables, {sizes['g'] + sizes['h']} constraints, "
            f"{sizes['pairs']} pairs, {sizes['p']} parameters>"
        )

    def _state(self) -> State:
        fields = {name: getattr(self, name) for name in _ARGUMENTS if name not in ("x", "p")}
        graph = {name: fields.pop(name) for name, value in list(fields.items()) if is_symbolic(value)}
        function = ca.Function("problem", [self.x, self.p], list(graph.values()), ["x", "p"], list(graph))
        if not self.integer.any():
            del fields["integer"]
        if self._origin.followers:
            fields["followers"] = [level._asdict() for level in self._origin.followers]
        return fields | {"function": function, "digest": self._digest or self._model.cached(_digest)}

    def _restore(self, state: State) -> None:
        function, followers = state.pop("function"), [Level(**level) for level in state.pop("followers", ())]
        inputs: list[Expression] = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
        graph: dict[str, Any] = dict(zip(function.name_out(), function.call(inputs, True, False), strict=True))
        vars(self)["_digest"] = state.pop("digest", None)
        Problem.__init__(self, inputs[0], p=inputs[1], **graph, **state)
        with_origin(self, Origin(followers=followers))


_ARGUMENTS = ("x", "p", *_EXPRESSIONS, "x0", "p0", *Bounds._fields, "integer", "sense", "names")


def rewritten(problem: Problem, **changes: Any) -> Problem:
    """As `replace`, but it is only mathematics: it has no followers, and no model that it was read from."""
    kept = {name: getattr(problem, name) for name in _ARGUMENTS}
    # What was empty says nothing of the entries that take its place.
    for part, names in (("g", ("lbg", "ubg")), ("pairs", ("lbH", "ubH")), ("p", ("p0",))):
        if not problem._model.sizes[part]:
            kept = {name: value for name, value in kept.items() if name not in names}
    kept["names"] = {part: names for part, names in problem.names.items() if names}
    kept["integer"] = problem.integer if problem.integer.any() else None
    return Problem(**kept | changes)


def model_of(problem: Problem) -> Model:
    return problem._model


def origin_of(problem: Problem) -> Origin:
    return problem._origin


def with_origin(problem: Problem, origin: Origin) -> Problem:
    """For a Problem that has just been built."""
    for level in origin.followers if problem.integer.any() else ():
        for index in np.intersect1d(level.places("y"), problem._model.integers).tolist():
            raise MpecError(
                f"{problem._model.name('x', index)} is an integer variable of the follower {level.name}, which is "
                "replaced by its KKT conditions. Only a leader's variables can be integers."
            )
    vars(problem)["_origin"] = origin
    return problem


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise MpecError(f"problem must be a Problem, not {type(problem).__name__}. Build one, or read one from a file.")


def same_models(problem: Problem) -> list[Problem]:
    """For a copy from a pickle, the Problems in this process that were built as its original was."""
    if problem._digest is None:
        return []
    alike = [one for ref in _built.copy().values() if (one := ref()) and one._model.sizes == problem._model.sizes]
    return [one for one in alike if (one._digest or one._model.cached(_digest)) == problem._digest]


def _digest(model: Model) -> str | None:
    """None for a graph that cannot be pickled."""
    import hashlib

    try:
        return hashlib.sha256(model.function.serialize().encode()).hexdigest()
    except RuntimeError:
        return None


def _sizes(x: Expression, p: Expression, parts: dict[str, Expression]) -> dict[str, int]:
    counts = {name: part.numel() for name, part in parts.items()}
    if not (n := x.numel()):
        raise MpecError("x is empty. A problem needs at least one variable.")
    if counts["f"] != 1:
        raise MpecError(f"f has {counts['f']} entries but must be a scalar. Sum them, or leave f out.")
    if counts["G"] != counts["H"]:
        raise MpecError(f"G has {counts['G']} entries and H has {counts['H']}. Give one of each for every pair.")
    return {"x": n, "p": p.numel(), "g": counts["g"], "h": counts["h"], "pairs": counts["G"]}


def _bound(name: str, value: object, default: float, size: int, kind: Any) -> Vector | Expression:
    if value is None:
        return np.full(size, default)
    if not is_symbolic(value):
        return numbers_in(name, value, size)
    bound = column(name, value, kind)
    if not ca.symvar(bound):
        return numbers_in(name, ca.evalf(bound), size)
    if bound.numel() not in (1, size):
        raise MpecError(f"{name} has {bound.numel()} entries but needs {size}. Give {size}, or one for all.")
    return bound if bound.numel() == size else ca.repmat(bound, size, 1)


def _check_numbers(bounds: dict[str, Vector | Expression]) -> None:
    """One look at them all spares most models a look at each."""
    numbers = {name: bound for name, bound in bounds.items() if type(bound) is np.ndarray}
    sizes = np.abs(np.concatenate([[0.0], *numbers.values()]))
    if not sizes[sizes != np.inf].max() < INFINITE_BOUND:
        bounds |= {name: numeric_vector(name, bound, None, infinite=True) for name, bound in numbers.items()}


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


def _model_function(
    x: Expression, p: Expression, parts: dict[str, Expression], sense: str
) -> tuple[ca.Function, Graph]:
    """(x, p) → (f, g, h, G, H) stacked, with f in the minimising sign."""
    f, *constraints = parts.values()
    stacked = ca.vcat([f := -f if sense == "max" else f, *constraints])
    try:
        function = ca.Function("values", [x, p], [stacked], {"allow_free": True})
    except RuntimeError:
        raise MpecError("A symbol appears twice in x and p. List each symbol once, in one of the two.") from None
    if function.has_free():
        for name, part in parts.items():
            if free := free_symbols(part, [x, p]):
                raise MpecError(f"{name} has free symbols, in neither x nor p: {free}. Add them to x, or to p.")
    return function, Graph(x, p, stacked, f, constraints)


def _bound_function(p: Expression, bounds: dict[str, Vector | Expression]) -> ca.Function | None:
    """p → the six bounds, or None if all are numbers."""
    if not any(map(is_symbolic, bounds.values())):
        return None
    columns = {name: column(name, bound, type(p)) for name, bound in bounds.items()}
    for name, bound in columns.items():
        if free := free_symbols(bound, [p]):
            raise MpecError(f"{name} may depend on p only, but has {free}. Write such a limit as a row of g.")
    return ca.Function("bounds", [p], list(columns.values()))
