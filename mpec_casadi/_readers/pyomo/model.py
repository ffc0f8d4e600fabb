"""Read a Pyomo model into a Problem, with no file and no change to the model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from pyomo.core.base import Constraint, Param, SOSConstraint, Suffix, Var, maximize
from pyomo.core.base.component_namer import index_repr
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.mpec.complementarity import ComplementarityData

from ..._model.problem import Origin, Problem, with_origin
from ..._support.errors import MpecError, suggestion
from ..._support.inputs import Expression
from ..ordered_sets import pairs_of, sets_in
from ..tape import Value, recording
from .checks import CONTAINERS, check_model, single_objective
from .expressions import Unsupported, Walker, number_in
from .stand_ins import check_pairs, stand_ins

_RANGED_FORM = (
    "Give two inequalities, or write complements(inequality(L, x, U), F), which means F ≥ 0 at L, F = 0 inside "
    "and F ≤ 0 at U. A variable's own bounds never join a pair."
)


@dataclass(frozen=True)
class Imported:
    """A Problem, with the Pyomo objects behind x and behind g and the pairs. The first rows of g are `constraints`."""

    problem: Problem
    variables: list[Any]
    constraints: list[Any]
    rows: list[Any]
    pairs: list[Any]
    lower_rows: Sequence[list[Any]] = ()  # behind each follower's g


def import_model(
    model: Any, parameters: Iterable[Any] = (), lower_objectives: Sequence[Any] = (), used: Sequence[Any] = ()
) -> Imported:
    """The followers' `lower_objectives` are not the model's objective. Their variables are kept, and so is `used`."""
    check_model(model)
    with recording():
        importer = _Importer(model, _chosen_parameters(model, parameters))
        try:
            for variable in used:
                importer.convert(variable)
            return importer.run(lower_objectives)
        except Unsupported as error:
            raise MpecError(f"In {importer.current.name}: {error}.") from None


class _Importer:
    def __init__(self, model: Any, parameters: list[Any]) -> None:
        self.model, self.parameters, self.current = model, parameters, model
        self.walker = Walker(parameters)
        self.convert, self.tape = self.walker.convert, self.walker.tape
        self.parts: dict[str, list[Value]] = {key: [] for key in ("g", "lbg", "ubg", "G", "H", "lbH", "ubH")}
        self.rows: list[Any] = []
        self.pairs: list[Any] = []
        self.integers: list[int] = []
        self._prefixes: dict[int, str] = {}

    def run(self, lower_objectives: Sequence[Any]) -> Imported:
        model = self.model
        for lower in lower_objectives:
            self.current = lower
            self.convert(lower.expr)
        self.current = objective = single_objective(model, lower_objectives)
        self.parts["f"] = [0.0 if objective is None else self.convert(objective.expr)]
        pairs = [b for b in model.block_data_objects(active=True, descend_into=CONTAINERS) if _is_pair(b)]
        skipped = {id(constraint) for pair in pairs for constraint in stand_ins(pair)}
        for constraint in model.component_data_objects(Constraint, active=True, descend_into=CONTAINERS):
            if id(constraint) not in skipped:
                self._add_constraint(constraint)
        constraints = list(self.rows)
        for pair in pairs:
            self._add_pair(pair)
        labels = [self._name(pair) for pair in self.pairs] + self._add_ordered_sets()
        variables = self._add_variables()
        self.current = model
        check_pairs(model, pairs)

        x, p = ca.SX.sym("x", max(1, len(variables))), ca.SX.sym("p", len(self.parameters))
        symbols = [self.walker.known[id(variable)] for variable in variables] + self.walker.parameter_nodes
        built = self.tape.build(symbols, ca.vertcat(x[: len(variables), 0], p), list(self.parts.values()))  # type: ignore[arg-type]
        named = {"x": variables, "p": self.parameters, "g": self.rows}
        names = {part: [self._name(component) for component in listed] for part, listed in named.items()}
        problem = Problem(
            x,
            p=p,
            p0=[number_in(parameter) for parameter in self.parameters],
            integer=np.isin(np.arange(x.numel()), self.integers),
            sense="max" if objective is not None and objective.sense == maximize else "min",
            names=names | {"x": names["x"] or ["(the model has no free variable)"], "pairs": labels},
            **dict(zip(self.parts, built, strict=True)),
        )
        with_origin(problem, Origin(translate=_Translator(variables, self.parameters, x, p)))
        return Imported(problem, variables, constraints, self.rows, self.pairs)

    def _add_row(self, owner: Any, body: Value, lower: Any, upper: Any) -> None:
        self.rows.append(owner)
        self.parts["g"].append(body)
        self.parts["lbg"].append(self._limit(lower, -math.inf))
        self.parts["ubg"].append(self._limit(upper, math.inf))

    def _limit(self, limit: Any, default: float) -> Value:
        return default if limit is None else self.convert(limit)

    def _add_constraint(self, constraint: Any) -> None:
        self.current = constraint
        if getattr(constraint, "expr", True) is None:  # a compiled row has none
            raise Unsupported("it was never given an expression. Give it one, or deactivate it")
        try:
            lower, body, upper = constraint.to_bounded_expression()
        except ValueError:
            raise Unsupported("a limit of the range is variable. Write it as two constraints") from None
        self._add_row(constraint, self.convert(body), lower, upper)

    def _add_pair(self, pair: Any) -> None:
        self.current = pair
        if not hasattr(pair, "_args"):
            raise Unsupported("the pair was never given an expression. Give it one, or deactivate it")
        if any(isinstance(side, bool) for side in pair._args):
            raise Unsupported("Python has already reduced one side to True or False. Make its Params mutable")
        order = (EqualityExpression, RangedExpression, InequalityExpression, None)
        kinds = [type(side) if type(side) in order else None for side in pair._args]
        (kind, first), (other, second) = sorted(zip(kinds, pair._args, strict=True), key=lambda s: order.index(s[0]))
        if kind is EqualityExpression and other is None:
            self._add_row(pair, self._difference(*first.args), 0, 0)
            return
        if kind is RangedExpression and other is None:
            lower, body, upper = first.args
            if not all(limit is None or is_fixed(limit) for limit in (lower, upper)):
                raise Unsupported("a limit of the range is variable. Move it into the middle expression")
            values = [self.convert(second), self.convert(body)]
            values += [self._limit(lower, -math.inf), self._limit(upper, math.inf)]
        elif kind is other is InequalityExpression:
            values = [self._difference(*side.args[::-1]) for side in (first, second)] + [0.0, math.inf]
        else:
            raise MpecError(f"The pair {pair.name} has a form with no agreed meaning. {_RANGED_FORM}")
        self.pairs.append(pair)
        for key, entry in zip(("G", "H", "lbH", "ubH"), values, strict=True):
            self.parts[key].append(entry)

    def _add_ordered_sets(self) -> list[str]:
        """Returns the names of their pairs."""
        model, sets, labels = self.model, [], []
        for one in model.component_data_objects(SOSConstraint, active=True, descend_into=CONTAINERS):
            sets.append((one, one.name, one.level, [v for v, _ in sorted(one.get_items(), key=lambda item: item[1])]))
        for suffix in model.component_objects(Suffix, active=True, descend_into=CONTAINERS):
            if suffix.local_name == "sosno":
                numbers, weights = (_by_entry(part) for part in (suffix, suffix.parent_block().component("ref") or {}))
                found = sets_in(*({key: value for key, (_, value) in part.items()} for part in (numbers, weights)))
                sets += [(suffix, name, kind, [numbers[key][0] for key in keys]) for name, kind, keys in found]
        for self.current, name, kind, variables in sets:
            if kind not in (1, 2):
                raise Unsupported(f"it is an ordered set of type {kind}. Use type 1 or 2")
            members = [(self.convert(variable), self._is_never_negative(variable)) for variable in variables]
            for number, sides in enumerate(pairs_of(self.tape, members, kind)):
                self.pairs.append(self.current)
                labels.append(f"{name}.pair[{number}]")
                for key, entry in zip(("G", "H", "lbH", "ubH"), (*sides, 0.0, math.inf), strict=True):
                    self.parts[key].append(entry)
        return labels

    def _is_never_negative(self, variable: Any) -> bool:
        lower = self._limit(self._bounds(variable)[0], -math.inf)
        return not variable.fixed and type(lower) is float and lower >= 0

    def _difference(self, left: Any, right: Any) -> Value:
        return self.tape.apply("sub", [self.convert(left), self.convert(right)])

    def _add_variables(self) -> list[Any]:
        """The variables in use, in the model's order. A fixed one outside its bounds becomes a violated row."""
        unlisted = {id(variable): variable for variable in self.walker.variables}
        declared = self.model.component_data_objects(Var, descend_into=CONTAINERS)
        variables = [variable for variable in declared if unlisted.pop(id(variable), None) is not None]
        variables += unlisted.values()
        lower, upper, start = [], [], []
        continuous: set[int] = set()
        for index, variable in enumerate(variables):
            self.current = variable
            if id(variable.domain) in continuous or variable.is_continuous():
                continuous.add(id(variable.domain))
            elif variable.is_integer():
                self.integers.append(index)
            else:
                raise Unsupported("its domain is neither an interval nor a range of integers. Model it with binaries")
            low, high = self._bounds(variable)
            lower.append(self._limit(low, -math.inf))
            upper.append(self._limit(high, math.inf))
            start.append(0.0 if variable.value is None else number_in(variable))
        for variable in list(self.walker.fixed):
            self.current, number, (low, high) = variable, number_in(variable), variable.bounds
            if (low is not None and number < low) or (high is not None and number > high):
                self._add_row(variable, number, low, high)
        self.parts |= {"lbx": lower or [0.0], "ubx": upper or [0.0], "x0": start or [0.0]}
        return variables

    def _bounds(self, variable: Any) -> tuple[Any, Any]:
        try:
            return (variable.lower, variable.upper) if self.parameters else variable.bounds
        except ValueError:
            raise Unsupported("a bound has no finite numeric value. Give its Params values") from None

    def _name(self, data: Any) -> str:
        """As `data.name`, which finds the container's name anew for each entry."""
        container = data.parent_component()
        if (prefix := self._prefixes.get(id(container))) is None:
            prefix = self._prefixes[id(container)] = container.name
        return prefix if container is data else prefix + index_repr(data.index())


class _Translator:
    """Turns the model's own expressions into the Problem's, for `Result.value`."""

    def __init__(self, variables: list[Any], parameters: list[Any], x: Expression, p: Expression) -> None:
        self._known, self._symbols = variables + parameters, (x[: len(variables), 0], p)

    def __call__(self, expression: Any) -> Expression:
        listed = expression if isinstance(expression, (list, tuple)) else [expression]
        listed = [one for entry in listed for one in (entry.values() if _is_indexed(entry) else [entry])]
        if any(isinstance(entry, (ca.SX, ca.MX)) for entry in listed):
            return expression
        walker = Walker(self._known)
        with recording():
            values = [walker.convert(entry) for entry in listed]
            if walker.variables:
                raise MpecError(f"{walker.variables[0].name} is in no active constraint, so it has no value here.")
            return walker.tape.build(walker.parameter_nodes, ca.vertcat(*self._symbols), [values])[0]


def _by_entry(suffix: Any) -> dict[int, tuple[Any, float]]:
    """A suffix's variables and values. One that is given for an indexed variable holds for all its entries."""
    entries = ((one, value) for key, value in suffix.items() for one in (key.values() if _is_indexed(key) else [key]))
    return {id(variable): (variable, value) for variable, value in entries}


def _is_indexed(entry: Any) -> bool:
    return hasattr(entry, "is_indexed") and entry.is_indexed()


def _is_pair(block: Any) -> bool:
    return isinstance(block, ComplementarityData)


def _chosen_parameters(model: Any, chosen: Any) -> list[Any]:
    if isinstance(chosen, str) or hasattr(chosen, "ctype") or not isinstance(chosen, Iterable):
        chosen = [chosen]
    entries: dict[int, Any] = {}
    for item in chosen:
        component = model.find_component(item) if isinstance(item, str) else item
        if component is None:
            mutable = [p.name for p in model.component_objects(Param) if p.mutable]
            raise MpecError(f"parameters names {item!r}, which the model lacks. {suggestion(item, mutable)}")
        ctype = getattr(component, "ctype", None)
        listed = (list(component.values()) if component.is_indexed() else [component]) if ctype else []
        mutable_param = ctype is Param and component.parent_component().mutable
        if not (mutable_param or (ctype is Var and all(variable.fixed for variable in listed))):
            name = getattr(component, "name", repr(item))
            raise MpecError(f"parameters takes mutable Params and fixed Vars, and {name} is neither. Set mutable=True.")
        if component.model() is not model.model():
            raise MpecError(f"parameters has {component.name}, which belongs to another model. Give its name instead.")
        if ctype is Param and component.is_indexed() and component.index_set().isfinite():
            listed = [component[index] for index in component]  # entries with a default value are made on demand
        entries |= {id(entry): entry for entry in listed}
    return list(entries.values())
