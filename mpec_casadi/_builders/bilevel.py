"""Write a bilevel problem, or a variational inequality, as a Problem.

A follower that minimises f(y) subject to lbx ≤ y ≤ ubx, lbg ≤ g ≤ ubg and h = 0 is replaced by its KKT conditions:

    lbx ≤ y ≤ ubx  ⊥  F + ∇g (λ⁺ − λ⁻) + ∇h μ,        0 ≤ λ⁺ ⊥ ubg − g ≥ 0,        0 ≤ λ⁻ ⊥ g − lbg ≥ 0,

with F = ∇f. A variational inequality gives F itself. Simple bounds need no multipliers, as they make ranged pairs.
Kinks get subgradients. The conditions are sufficient if the follower is convex. Among equally good answers,
the leader picks.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from .._model.convexity import doubt_of
from .._model.derivatives import differentiating
from .._model.levels import Level, Parts
from .._model.problem import Origin, Problem, model_of, with_origin
from .._model.structure import free_symbols
from .._support.errors import MpecError, check_choice
from .._support.inputs import Expression, chosen, column, is_symbolic, numeric_vector, symbols
from .._support.stored import Stored, public
from .prices import Price, named_duals, new_symbols
from .subgradients import subgradient


@public
class ConvexityWarning(UserWarning):
    """A follower is not provably convex, so a point that meets its KKT conditions may not be its optimum."""


@public
@dataclass(frozen=True, eq=False)
class Follower(Stored):
    """A lower level, with the arguments of a Problem. Any part may depend on the other players' variables and on p.

    Give `f` for an optimisation problem, or `F` for the variational inequality F(x)ᵀ(z − x) ≥ 0 for all feasible z.

    `names` is a list for x, or a dict of lists for "x", "g" and "h". `duals` maps the name of a row, or "g" or "h" for
    all of those, to symbols. They become variables that hold the rate at which f changes with the row's bound.
    """

    x: Expression
    _: KW_ONLY
    f: Expression = None
    F: Expression = None
    g: Expression = None
    h: Expression = None
    lbx: Any = None
    ubx: Any = None
    lbg: Any = None
    ubg: Any = None
    x0: Any = None
    sense: str = "min"
    name: str | None = None
    names: Any = None
    duals: Mapping[str, Expression] | None = None


def bilevel(x: Expression = None, *, followers: Follower | Sequence[Follower], **leader: Any) -> Problem:
    """The Problem of a leader, given by the arguments of a Problem, whose followers answer optimally and at once.

    Its variables are the leader's, then each follower's, then the duals that are not in x, then each follower's
    multipliers and the shares of its kinks.
    """
    listed = [followers] if isinstance(followers, Follower) else followers
    if not isinstance(listed, Sequence) or not listed or not all(isinstance(one, Follower) for one in listed):
        raise MpecError("followers must be a Follower, or a list of one or more.")
    kind = type(symbols("x", listed[0].x if x is None else x))
    own = kind(0, 1) if x is None else symbols("x", x)
    levels = [_normalised(one, one.name or f"follower[{k}]", kind) for k, one in enumerate(listed)]
    players = ca.vcat([own, *(level.x for level in levels)])
    prices = [named_duals(level, kind) for level in levels]
    new_prices, price_names = new_symbols(prices, players)
    variables = ca.vertcat(players, new_prices)
    # As a Problem of its own, the leader's part is checked and gets its defaults.
    start, lbx, ubx = (_filled(name, leader.pop(name, None), fill, own.numel(), kind) for name, fill in _BOX.items())
    given, integer = leader.pop("names", None) or {}, leader.pop("integer", None)
    if not isinstance(given, Mapping):
        raise MpecError('names must be a dict of lists, such as {"x": ["price"]}.')
    top = Problem(variables, names={part: names for part, names in given.items() if part != "x"}, **leader)
    parts: dict[str, list[Any]] = {name: [getattr(top, name)] for name in ("h", "G", "H", "lbH", "ubH")}
    parts |= {"x": [variables], "x0": [start], "lbx": [lbx], "ubx": [ubx]}
    names = {part: model_of(top).all_names(part) for part in ("h", "pairs")}
    names["x"] = list(given.get("x", [f"x[{k}]" for k in range(own.numel())]))
    for level in levels:
        names["x"] += level.names["x"]
    names["x"] += price_names
    simple = [_with_simple_bounds(level, variables, top.p) for level in levels]
    for name, fill in _BOX.items():
        parts[name] += [*(getattr(level, name) for level, _ in simple), np.full(len(price_names), fill)]
    added = [
        (len(names["pairs"]), _add_conditions(*one, parts, names, named))
        for one, named in zip(simple, prices, strict=True)
    ]
    stacked = {name: ca.vcat([column(name, part, kind) for part in listed]) for name, listed in parts.items()}
    whole = chosen("integer", integer, variables if is_symbolic(integer) else own)
    integer = np.append(whole, np.zeros(len(names["x"]) - whole.size))
    problem = top.replace(**stacked | {"x0": ca.evalf(stacked["x0"])}, integer=integer, names=top.names | names)
    remembered = []
    for (level, _), (first_pair, found) in zip(simple, added, strict=True):
        function, sense = (
            ca.Function("level", [problem.x, problem.p], list(found)),
            None if level.f is None else level.sense,
        )
        kinks = found.multipliers.numel() - found.inequalities.numel() - found.equations.numel()
        kept = Level(str(level.name), sense, function, level.lbx, level.ubx, first_pair, None, kinks)
        if doubt := doubt_of(kept, model_of(problem)):
            advice = "Its KKT points may not be its optima, so each solve checks its answer, which takes time."
            warnings.warn(f"{level.name} is not provably convex: {doubt}. {advice}", ConvexityWarning, stacklevel=2)
        if sense and not ca.depends_on(level.f, level.x):
            advice = "So it has no say, and the leader chooses for it. Give it the variables that it should choose."
            warnings.warn(f"The objective of {level.name} has none of its own variables. {advice}", stacklevel=2)
        remembered.append(kept._replace(doubt=doubt))
    return with_origin(problem, Origin(followers=remembered))


def variational_inequality(
    x: Expression, F: Expression, *, p: Expression = None, p0: object = None, **feasible: Any
) -> Problem:
    """The Problem of finding a feasible x with F(x)ᵀ(z − x) ≥ 0 for all feasible z. `feasible` is as for a Follower."""
    if unknown := sorted(feasible.keys() - {"g", "h", "lbx", "ubx", "lbg", "ubg", "x0", "names"}):
        raise MpecError(f"variational_inequality has no argument {unknown[0]!r}. It takes g, h, bounds, x0, p and p0.")
    return bilevel(followers=Follower(x, F=F, name="x", **feasible), p=p, p0=p0)


_BOX = {"x0": 0.0, "lbx": -np.inf, "ubx": np.inf}


def _filled(name: str, value: object, default: float, size: int, kind: Any) -> Any:
    """A vector of numbers, or a column of expressions."""
    if name.endswith("x0") or not is_symbolic(value):
        return numeric_vector(name, default if value is None else value, size, infinite=not name.endswith("x0"))
    if (bound := column(name, value, kind)).numel() not in (1, size):
        raise MpecError(f"{name} has {bound.numel()} entries but needs {size}. Give {size}, or one for all.")
    return bound if bound.numel() == size else ca.repmat(bound, size, 1)


def _normalised(follower: Follower, name: str, kind: Any) -> Follower:
    """With every part as a column of its full size."""
    check_choice(f"{name}.sense", follower.sense, ("min", "max"))
    y = symbols(f"{name}.x", follower.x, kind)
    if (follower.f is None) == (follower.F is None):
        raise MpecError(f"{name} needs either f, an objective, or F, for a variational inequality.")
    key, size = ("f", 1) if follower.F is None else ("F", y.numel())
    parts = {part: column(f"{name}.{part}", getattr(follower, part), kind) for part in (key, "g", "h")}
    if parts[key].numel() != size:
        raise MpecError(f"{name}.{key} has {parts[key].numel()} entries but needs {size}.")
    defaults = _BOX | {"lbg": -np.inf, "ubg": 0.0 if follower.lbg is None else np.inf}
    for part, default in defaults.items():
        count = (parts["g"] if part.endswith("g") else y).numel()
        parts[part] = _filled(f"{name}.{part}", getattr(follower, part), default, count, kind)
    for letter in "xg":
        lower, upper = parts[f"lb{letter}"], parts[f"ub{letter}"]
        if not is_symbolic([lower, upper]) and (lower > upper).any():
            raise MpecError(
                f"{name}.lb{letter} is above its ub{letter} at entry {(lower > upper).argmax()}. Uncross them."
            )
    given = (
        follower.names
        if isinstance(follower.names, Mapping)
        else {}
        if follower.names is None
        else {"x": follower.names}
    )
    counts = {"x": y.numel(), "g": parts["g"].numel(), "h": parts["h"].numel()}
    names = {part: [f"{name if part == 'x' else part}[{k}]" for k in range(count)] for part, count in counts.items()}
    for part, listed in given.items():
        check_choice(f"A key of {name}.names", part, counts)
        if isinstance(listed, str) or not hasattr(listed, "__len__") or len(listed) != counts[part]:
            raise MpecError(f"{name}.names needs a list of {counts[part]} names for {part}.")
        names[part] = list(map(str, listed))
    return replace(follower, x=y, name=name, names=names, **parts)


def _with_simple_bounds(
    level: Follower, variables: Expression, p: Expression
) -> tuple[Follower, list[tuple[int, int]]]:
    """A bound that is an expression, of the leader's variables say, becomes a row g ≤ 0.

    For each row, the list has the one that it came from, or −1 for a variable, and the sign between the two.
    """
    kind = type(variables)
    for part in ("f", "F", "g", "h", "lbx", "ubx", "lbg", "ubg"):
        if is_symbolic(value := getattr(level, part)) and (free := free_symbols(value, [variables, p])):
            raise MpecError(f"{level.name}.{part} has symbols of no player: {free}. Add them to an x, or to p.")
    changes: dict[str, Any] = {}
    extra, sources = [], [(row, 1) for row in range(level.g.numel())]
    for part, sign in (("lbx", -1), ("ubx", 1), ("lbg", -1), ("ubg", 1)):
        if is_symbolic(bound := getattr(level, part)):
            entries = ca.vertsplit(bound)
            varies = np.array([bool(ca.symvar(entry)) for entry in entries], bool)
            changes[part] = np.array(
                [sign * np.inf if v else float(ca.evalf(e)) for e, v in zip(entries, varies, strict=True)]
            )
            for k in np.flatnonzero(varies).tolist():
                extra.append(sign * (getattr(level, part[-1])[k] - entries[k]))
                sources.append((k if part[-1] == "g" else -1, sign))
    level = replace(level, **changes)
    lbg, ubg = np.append(level.lbg, np.full(len(extra), -np.inf)), np.append(level.ubg, np.zeros(len(extra)))
    return replace(level, g=ca.vertcat(kind(level.g), *extra), lbg=lbg, ubg=ubg), sources


def _add_conditions(
    level: Follower,
    sources: list[tuple[int, int]],
    parts: dict[str, list[Any]],
    names: dict[str, list[str]],
    prices: list[Price],
) -> Parts:
    kind, is_equal, given = type(level.x), level.lbg == level.ubg, len(level.names["g"])
    above, below = (np.flatnonzero(np.isfinite(bound) & ~is_equal) for bound in (level.ubg, level.lbg))
    fixed, h_count = np.flatnonzero(is_equal), level.h.numel()

    def beyond(rows: Any, bound: Any) -> Expression:
        return level.g[rows.tolist(), 0] - ca.DM(bound[rows]) if rows.size else kind(0, 1)

    inequalities = ca.vertcat(beyond(above, level.ubg), -beyond(below, level.lbg))
    equations = ca.vertcat(level.h, beyond(fixed, level.lbg))
    count, equal = inequalities.numel(), equations.numel()
    lam, mu = kind.sym("lam", count), kind.sym("mu", equal)
    aim = level.F if level.f is None else -level.f if level.sense == "max" else level.f
    with differentiating():
        rest = ca.dot(lam, inequalities) + ca.dot(mu, equations)
        slope, shares, gaps = subgradient(rest if level.f is None else aim + rest, level.x)
    kinks = shares.numel()

    # Each multiplier adds to the dual of the row that it came from.
    source, turned = np.array(sources, int).reshape(-1, 2).T
    rows = np.concatenate([source[above], source[below], given + np.arange(h_count), source[fixed]])
    signs = np.concatenate([-turned[above], np.ones(below.size), -np.ones(equal)]) * (-1 if level.sense == "max" else 1)
    kept = np.flatnonzero(rows >= 0)
    adder = ca.DM.triplet(rows[kept].tolist(), kept.tolist(), ca.DM(signs[kept].tolist()), given + h_count, rows.size)
    duals = ca.densify(kind(adder) @ ca.vertcat(lam, mu))
    for name, values in {
        "x": [lam, mu, shares],
        "x0": [np.zeros(count + equal), np.full(kinks, 0.5)],
        "lbx": [np.zeros(count), np.full(equal, -np.inf), np.zeros(kinks)],
        "ubx": [np.full(count + equal, np.inf), np.ones(kinks)],
        "h": [equations, *(price.symbols - duals[price.rows, 0] for price in prices)],
        "G": [aim + slope if level.f is None else slope, -inequalities, gaps],
        "H": [level.x, lam, shares],
        "lbH": [level.lbx, np.zeros(count + kinks)],
        "ubH": [level.ubx, np.full(count, np.inf), np.ones(kinks)],
    }.items():
        parts[name] += values
    names["x"] += [f"{level.name}.lam[{k}]" for k in range(count)] + [f"{level.name}.mu[{k}]" for k in range(equal)]
    names["h"] += [f"{level.name}.equation[{k}]" for k in range(equal)] + [name for one in prices for name in one.names]
    names["pairs"] += [f"optimality of {name}" for name in level.names["x"]]
    names["pairs"] += [f"{level.name}.inequality[{k}]" for k in range(count)]
    for part in ("x", "pairs"):
        names[part] += [f"{level.name}.kink[{k}]" for k in range(kinks)]
    held = ca.vertcat(kind(0, 1), *(price.symbols for price in prices))
    return Parts(level.x, ca.vertcat(lam, mu, shares), held, aim, inequalities, equations, duals)
