"""Write a scalar CasADi graph as SCIP's expressions.

A node is a polynomial in *atoms*, which are SCIP's variables and functions of them. Sums stay flat and products of
affine terms are multiplied out, so that SCIP sees linear and quadratic rows for what they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
import pyscipopt as scip

from ..._model.structure import JUMPS, instructions_of, operation_name
from ..._numerics.intervals import ANY, Interval
from ..._support.interrupt import checkpoint
from .ranges import SMALLEST, Function, Polynomial, Ranges

MOST_TERMS = 10_000  # of a product that is multiplied out
LARGEST_ATOM = 200  # nodes. SCIP takes trees, so a larger one becomes a variable, which can be shared.
LARGEST_FACTOR = 1e15  # SCIP calls a larger number huge, and no longer adds to it
PLAIN_FACTORS = (1e-3, 1e9)  # outside these, a factor is taken out of a logarithm, a power or a product
MILD = 1e9  # the largest exp that stays as it is written, where there is another way


class Inexpressible(Exception):
    """Its text names what SCIP lacks."""


class Translator:
    def __init__(self, model: Any) -> None:
        self._model = model
        self._atoms: list[Any] = []
        self._sizes: list[int] = []  # 0 for a variable
        self._known: dict[object, Polynomial] = {}
        self._variables: dict[object, Any] = {}
        self.defined: list[tuple[Any, Any, Callable[[float], float]]] = []  # each new variable is a function of a value
        self.curved: set[int] = set()  # the atoms within nonlinear terms
        self.ranges = Ranges()

    def atom(self, expression: Any, size: int = 0, box: Interval = ANY, function: Function | None = None) -> Polynomial:
        if size > LARGEST_ATOM:
            expression, size = self._define(expression), 0
        self._atoms.append(expression)
        self._sizes.append(size)
        return {(self.ranges.add_atom(box, function),): 1.0}

    def expression(self, polynomial: Polynomial, least: float = SMALLEST) -> Any:
        """Without the terms whose factor is under `least`, of which `ranges` is told."""
        plain, general = {}, []
        if not all(abs(factor) < LARGEST_FACTOR for factor in polynomial.values()):
            raise Inexpressible(f"a factor of {max(map(abs, polynomial.values())):.0e} beside the other terms")
        if dropped := {atoms: factor for atoms, factor in polynomial.items() if atoms and 0 < abs(factor) < least}:
            self.ranges.dropped.append(dropped)
            polynomial = {atoms: factor for atoms, factor in polynomial.items() if atoms not in dropped}
        self.ranges.written.append(polynomial)
        for atoms, factor in polynomial.items():
            self.curved.update(atoms if len(atoms) > 1 else ())
            if not any(self._sizes[atom] for atom in atoms):
                plain[scip.scip.Term(*(self._atoms[atom] for atom in atoms))] = factor
            elif factor:
                general.append(math.prod((self._atoms[atom] for atom in atoms), start=factor))
        general += [scip.Expr(plain)] * (bool(plain) or not general)
        while len(general) > 1:  # each sum copies its terms
            general = [sum(general[k + 1 : k + 2], general[k]) for k in range(0, len(general), 2)]
        return general[0]

    def variable(self, a: Polynomial) -> Any:
        """A variable that equals it."""
        if (key := frozenset(a.items())) not in self._variables:
            self._variables[key] = self._define(self.expression(a))
        return self._variables[key]

    def nonnegative(self, a: Polynomial) -> Any:
        """A variable that is kept from being negative, and is a positive multiple of `a`."""
        self.ranges.add_row(a, 0.0, math.inf)
        is_plain = len(a) == 1 and self._is_affine(a) and () not in a and min(a.values()) > 0
        variable = self._atoms[next(iter(a))[0]] if is_plain else self.variable(a)
        if variable.getUbOriginal() < 0:
            return self.nonnegative(self.atom(self.variable(a), function=Function("same", a)))
        self._model.chgVarLb(variable, max(variable.getLbOriginal(), 0.0))
        return variable

    def translate(self, function: ca.Function, inputs: Sequence[Sequence[Polynomial]]) -> list[Polynomial]:
        """The entries of the function's one output."""
        instructions = instructions_of(function)
        uses, values = [0] * len(instructions), list[Polynomial]()
        for _, arguments in instructions:
            for source, _ in arguments:
                uses[source] += 1
        outputs: list[Polynomial] = [{} for _ in range(function.nnz_out(0))]
        for k, (code, sources) in enumerate(instructions):
            if not k % 256:
                checkpoint()
            parts, value = [values[source] for source, _ in sources], Polynomial()
            if code == ca.OP_INPUT:
                argument, entry = function.instruction_input(k)
                value = dict(inputs[argument][entry])
            elif code == ca.OP_CONST:
                value = {(): function.instruction_constant(k)}
            elif code == ca.OP_OUTPUT:
                outputs[function.instruction_output(k)[1]] = parts[0]
            elif code in (ca.OP_ADD, ca.OP_SUB):
                larger = int(code == ca.OP_ADD and len(parts[1]) > len(parts[0]))
                value = parts[larger] if uses[sources[larger][0]] == 1 else dict(parts[larger])
                _add_to(value, parts[1 - larger], 1.0 if code == ca.OP_ADD else -1.0)
            else:
                value = self._apply(code, *parts)
            values.append(value)
        if not all(math.isfinite(factor) for output in outputs for factor in output.values()):
            raise Inexpressible("a constant that is not finite")
        return outputs

    def _apply(self, code: int, *parts: Polynomial) -> Polynomial:
        numbers = [None if any(part) else part.get((), 0.0) for part in parts]
        if code != ca.OP_CALL and None not in numbers:
            operation: Any = ca.DM.binary if len(parts) == 2 else ca.DM.unary
            return {(): float(operation(code, *map(ca.DM, numbers)))}  # type: ignore[arg-type]
        if code == ca.OP_IF_ELSE_ZERO and numbers[0] is not None:
            return dict(parts[1]) if numbers[0] else {}
        if code in JUMPS or code == ca.OP_CALL:
            raise Inexpressible(JUMPS.get(code, "a call of another Function"))
        a, b = parts[0], parts[-1]
        if code in _FACTORS:
            return combined((a, _FACTORS[code]))
        if code == ca.OP_MUL:
            return self._product(a, b)
        if code == ca.OP_DIV:
            return self._product(a, self._apply(ca.OP_INV, b))
        if code in _POWERS or (code in (ca.OP_POW, ca.OP_CONSTPOW) and numbers[1] is not None):
            return self._power(a, _POWERS.get(code) or numbers[1] or 0.0)
        if code == ca.OP_POW and (numbers[0] or 0.0) > 0:
            return self._apply(ca.OP_EXP, self._product(b, self._apply(ca.OP_LOG, a)))
        if code in (ca.OP_FMIN, ca.OP_FMAX):
            sign = 1.0 if code == ca.OP_FMAX else -1.0
            if math.isinf(limit := next((number for number in numbers if number is not None), 0.0)):
                return {(): limit} if sign * limit > 0 else dict(a if numbers[0] is None else b)
            found = combined((a, 0.5), (b, 0.5), (self._apply(ca.OP_FABS, combined((a, 1), (b, -1))), 0.5 * sign))
            ends = zip(self.ranges.of(a), self.ranges.of(b), strict=True)
            self.ranges.limit(found, *map(max if sign > 0 else min, ends))
            return found
        if code == ca.OP_LOG and (logistic := self._logistic(a)):
            return combined(({(): math.log(logistic[0])}, 1), (self._formula(_softplus, logistic[1]), 1))
        if code in (ca.OP_LOG, ca.OP_FABS) and (factor := _odd_factor(a)) != 1:
            inner = self._apply(code, combined((a, 1 / factor)))
            return combined((inner, 1), ({(): math.log(factor)}, 1)) if code == ca.OP_LOG else combined((inner, factor))
        if code in _FUNCTIONS:
            return self._function(code, a, *_FUNCTIONS[code])
        if code == ca.OP_TANH and 2 * self.ranges.of(a)[1] > math.log(MILD):
            return combined(({(): 1.0}, 1), (self._formula(_falling, combined((a, 2))), -2))
        if code in _INVERSES:
            lower, upper, inverse, equation = _INVERSES[code]
            angle, (argument, _) = self._model.addVar(lb=lower, ub=upper), self._argument(a)
            self._model.addCons(equation(angle, argument) == 0)
            self.defined.append((angle, argument, inverse))
            return self.atom(angle, box=(lower, upper))
        if code in _FORMULAS:
            return self._formula(_FORMULAS[code], *parts)
        raise Inexpressible(
            "a power of a variable with a variable exponent" if code == ca.OP_POW else operation_name(code)
        )

    def _formula(self, formula: Callable[..., Any], *parts: Polynomial) -> Polynomial:
        symbols = ca.SX.sym("argument", len(parts))
        return self.translate(ca.Function("formula", [symbols], [formula(*ca.vertsplit(symbols))]), [parts])[0]

    def _logistic(self, a: Polynomial) -> tuple[float, Polynomial] | None:
        """c and t, if `a` is c (1 + exp t) with a t that can be large."""
        atoms, constant = max(a), a.get((), 0.0)
        inner = self.ranges.function(atoms[0]) if len(a) == 2 and len(atoms) == 1 else None
        if not (inner and inner.kind == "exp" and constant > 0 < a[atoms] and self.ranges.of(a)[1] > MILD * constant):
            return None
        return constant, combined((inner.argument, 1), ({(): math.log(a[atoms] / constant)}, 1))

    def _whole(self, a: Polynomial) -> Polynomial:
        """As one atom, with a factor."""
        inner = combined((a, 1 / (factor := _odd_factor(a))))
        return combined((self.atom(*self._argument(inner), function=Function("same", inner)), factor))

    def _product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        affine = all(map(self._is_affine, (a, b))) and len(a) * len(b) <= MOST_TERMS
        if not affine and min(len(a), len(b)) > 1:
            a, b = self._whole(a), self._whole(b)
        product: Polynomial = {}
        for left, factor in a.items():
            _add_to(product, {tuple(sorted(left + right)): other for right, other in b.items()}, factor)
        if any(len(atoms) > 8 for atoms in product):  # repeated squaring would double them each time
            return self._whole(product)
        return product

    def _power(self, a: Polynomial, exponent: float) -> Polynomial:
        if exponent in (0, 1):
            return dict(a) if exponent else {(): 1.0}
        if exponent == 2 and len(a) == 1:
            return self._product(a, a)
        if exponent == -1 and (logistic := self._logistic(a)):
            return combined((self._formula(_falling, logistic[1]), 1 / logistic[0]))
        inner = combined((a, 1 / (factor := _odd_factor(a))))
        power = self._function((exponent,), inner, exponent, lambda base: scip.scip.buildGenExprObj(base) ** exponent)
        return combined((power, float(np.power(factor, exponent))))

    def _function(self, key: object, a: Polynomial, kind: str | float, build: Callable[[Any], Any]) -> Polynomial:
        if (key := (key, *a.items())) not in self._known:
            argument, size = self._argument(a)
            self._known[key] = self.atom(build(argument), size + 1, function=Function(kind, dict(a)))
        return dict(self._known[key])

    def _argument(self, a: Polynomial) -> tuple[Any, int]:
        """An expression and its size. A sum of variables becomes one, which tangents then bound far more quickly."""
        self.curved.update(atom for atoms in a for atom in atoms)
        if self._is_affine(a) and len(a) - (() in a) > 1:
            return self.variable(a), 0
        return self.expression(a), 1 + sum(1 + self._sizes[atom] for atoms in a for atom in atoms)

    def _is_affine(self, a: Polynomial) -> bool:
        return all(not atoms or (len(atoms) == 1 and not self._sizes[atoms[0]]) for atoms in a)

    def _define(self, expression: Any) -> Any:
        variable = self._model.addVar(lb=None)
        self._model.addCons(expression - variable == 0)
        self.defined.append((variable, expression, float))
        return variable


def combined(*terms: tuple[Polynomial, float]) -> Polynomial:
    total: Polynomial = {}
    for polynomial, factor in terms:
        _add_to(total, polynomial, factor)
    return total


def _add_to(total: Polynomial, other: Polynomial, factor: float) -> None:
    for atoms, value in other.items():
        if summed := total.pop(atoms, 0.0) + factor * value:
            total[atoms] = summed


def _odd_factor(a: Polynomial) -> float:
    """A power of two near its largest factor, or 1 if that is plain enough."""
    largest = max((abs(factor) for atoms, factor in a.items() if atoms), default=0.0)
    is_odd = 0 < largest < PLAIN_FACTORS[0] or PLAIN_FACTORS[1] < largest < math.inf
    return 2.0 ** round(math.log2(largest)) if is_odd else 1.0


def _falling(t: Any) -> Any:
    """1 / (1 + exp t), with no exp above 1."""
    return ca.exp(-ca.fmax(t, 0)) / (1 + ca.exp(-ca.fabs(t)))


def _softplus(t: Any) -> Any:
    """log(1 + exp t), likewise."""
    return ca.fmax(t, 0) + ca.log(1 + ca.exp(-ca.fabs(t)))


_FACTORS = {ca.OP_ASSIGN: 1.0, ca.OP_NEG: -1.0, ca.OP_TWICE: 2.0}
_POWERS = {ca.OP_SQ: 2.0, ca.OP_SQRT: 0.5, ca.OP_INV: -1.0}
_FUNCTIONS: dict[int, tuple[str, Any]] = {
    ca.OP_EXP: ("exp", scip.exp),
    ca.OP_LOG: ("log", scip.log),
    ca.OP_SIN: ("sin", scip.sin),
    ca.OP_COS: ("cos", scip.cos),
    ca.OP_FABS: ("abs", abs),
}
_INVERSES: dict[int, Any] = {
    ca.OP_ASIN: (-math.pi / 2, math.pi / 2, math.asin, lambda angle, a: scip.sin(angle) - a),
    ca.OP_ACOS: (0.0, math.pi, math.acos, lambda angle, a: scip.cos(angle) - a),
    ca.OP_ATAN: (-math.pi / 2, math.pi / 2, math.atan, lambda angle, a: scip.sin(angle) - a * scip.cos(angle)),
}
_FORMULAS: dict[int, Callable[..., Any]] = {
    ca.OP_TAN: lambda a: ca.sin(a) / ca.cos(a),
    ca.OP_SINH: lambda a: (ca.exp(a) - ca.exp(-a)) / 2,
    ca.OP_COSH: lambda a: (ca.exp(a) + ca.exp(-a)) / 2,
    ca.OP_TANH: lambda a: 1 - 2 / (ca.exp(2 * a) + 1),
    ca.OP_ASINH: lambda a: ca.log(a + ca.sqrt(a**2 + 1)),
    ca.OP_ACOSH: lambda a: ca.log(a + ca.sqrt(a**2 - 1)),
    ca.OP_ATANH: lambda a: (ca.log(1 + a) - ca.log(1 - a)) / 2,
    ca.OP_LOG1P: lambda a: ca.log(1 + a),
    ca.OP_EXPM1: lambda a: ca.exp(a) - 1,
    ca.OP_HYPOT: lambda a, b: ca.sqrt(a**2 + b**2),
}
