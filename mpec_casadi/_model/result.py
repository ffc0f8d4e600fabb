"""What a solve returns, and its JSON form."""

from __future__ import annotations

import contextlib
import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from enum import StrEnum
from typing import Any, ClassVar, Protocol

import casadi as ca
import numpy as np

from .._support.display import html_table
from .._support.errors import MpecError
from .._support.files import StrPath, as_path, decode, parse_json, plain, read_bytes, write_atomically
from .._support.inputs import Expression, Vector, column, numeric_vector
from .._support.stored import State, Stored, public
from .by_name import in_order_of
from .names import find, places_of
from .pair_table import pair_table
from .problem import Problem, check_problem, model_of, origin_of, same_models
from .structure import free_symbols

FORMAT, FORMAT_VERSION = "mpec_casadi.result", 1
PARTS = {"x": "x", "lam_x": "x", "lam_g": "g", "lam_h": "h", "u": "pairs", "v": "pairs"}  # whose size each has
_VECTORS = ("x", "p", "lam_x", "lam_g", "lam_h", "u", "v")
_NO_PROBLEM = "This result was loaded without its problem. Load it with problem=... to evaluate it."
_SHOWN = 10  # variables in a summary


@public
class Status(StrEnum):
    """Why a solve stopped."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    EVALUATION_ERROR = "evaluation_error"


@public
@dataclass(frozen=True)
class Stage(Stored):
    """One stage of a solve. `residuals` has its measure of error after each iteration: ‖F‖ for "lm"."""

    name: str
    iterations: int
    outcome: str
    residuals: tuple[float, ...] = ()


class SolutionDerivatives(Protocol):
    """What `Result.sensitivity` returns: a Sensitivity."""

    smooth: bool
    message: str
    dx_dp: Vector | None
    gradient: Vector | None

    def directional(self, dp: object) -> tuple[Vector, float]: ...


@public
@dataclass(eq=False, repr=False, slots=True)
class Result(Stored):
    """The best point that a solve found, and what holds there.

    Attributes:
        status: Why the solve stopped.
        x, objective: In the user's variables and sign.
        violation: The largest violation, with pairs measured by min() and not by the product.
        stationarity: The strongest of "S", "M", "C" and "W" that was shown to hold, or None.
        b_stationary: Whether the linearised problem has no descent direction. None is undecided.
        lam_x, lam_g, lam_h: Multipliers in CasADi's signs. When maximising, they are those of min −f.
        u, v: The multipliers of G and H in the paper's signs.
        history: The stages that ran, in order.
        p: The parameters of this solve.
        w: The last iterate, if the method ran on one of the paper's systems.
        bound, gap: From method="global": a proven bound on the optimal objective, and its
            distance from `objective`, relative to max(1, |objective|). None if nothing is proven.
        proven: Whether there is a proof that the problem is infeasible, or that x is a global optimum.
        conflict: If it is infeasible, the names of rows, pairs and bounds that are to blame. If that is `proven`, they
            admit no point by themselves. Otherwise they are those that hold the violation up.
        why_unproven: From method="global", what kept a point from being proven. Otherwise None.
    """

    status: Status
    x: Vector
    objective: float
    violation: float
    stationarity: str | None
    b_stationary: bool | None
    lam_x: Vector
    lam_g: Vector
    lam_h: Vector
    u: Vector
    v: Vector
    iterations: int
    history: tuple[Stage, ...]
    message: str
    p: Vector
    method: str
    seconds: float
    w: Vector | None = None
    names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    problem: Problem | None = None
    bound: float | None = None
    gap: float | None = None
    proven: bool = False
    why_unproven: str | None = None
    conflict: tuple[str, ...] = ()
    # Differentiating a solution takes solves, so it lives far above. The package's __init__ plugs it in.
    _differentiate: ClassVar[Callable[[Result], SolutionDerivatives]]

    @property
    def success(self) -> bool:
        """True only if the certificate, computed from the user's own problem, found x feasible and stationary."""
        return self.status is Status.SOLVED

    def value(self, expression: Expression) -> Any:
        """An expression of the problem's x and p at this point, or a name: a float, a vector or a matrix."""
        if isinstance(expression, str):
            return self._named(expression)
        if self.problem is None:
            raise MpecError(_NO_PROBLEM)
        try:
            return self._value(self.problem, expression)
        except MpecError:  # back from a pool or a cache, the problem is a copy with symbols of its own
            for problem in same_models(self.problem):
                with contextlib.suppress(MpecError):
                    return self._value(problem, expression)
            raise

    def pairs(self) -> dict[str, list[Any]]:
        """A list for each column: name, G, H, active, u and v. pandas takes it as it is, and a notebook shows it.

        `active` is "G" where G = 0, "lbH" or "ubH" where H is at that bound, "both", or "neither" for a violated pair.
        """
        if self.problem is None:
            raise MpecError(_NO_PROBLEM)
        return pair_table(model_of(self.problem), self.x, self.p, self.u, self.v)

    def _named(self, name: str) -> Any:
        if self.problem is None:
            in_x, in_p = (
                places_of(self.names.get(part), ca.MX.sym(part, getattr(self, part).size), part) for part in "xp"
            )
        else:
            in_x, in_p = model_of(self.problem).places_in_x, model_of(self.problem).places_in_p
        vector, places = (self.x, in_x) if name in in_x else (self.p, in_p if name in in_p else in_p | in_x)
        values = vector[find(places, name, "variable or parameter")]
        return float(values[0]) if values.size == 1 else values

    def _value(self, problem: Problem, expression: Expression) -> Any:
        if translate := origin_of(problem).translate:
            expression = translate(expression)
        known = [problem.x, problem.p]
        stacked = column("expression", expression, type(problem.x))
        if free := free_symbols(stacked, known):
            raise MpecError(f"expression has symbols that are not in the problem's x or p: {free}.")
        values = np.array(ca.Function("value", known, [stacked]).call([ca.DM(self.x), ca.DM(self.p)])[0].nonzeros())
        shape = getattr(expression, "shape", ())
        if len(shape) == 2 and min(shape) > 1:
            return values.reshape(shape, order="F")
        return float(values[0]) if values.size == 1 else values

    def sensitivity(self) -> SolutionDerivatives:
        """dx/dp and the objective's gradient, or at a kink their directional derivatives."""
        return Result._differentiate(self)

    def to_json(self, path: StrPath | None = None) -> str:
        """The result as JSON text, which is also written to `path` if one is given. NaN and inf become null."""
        data = {"format": FORMAT, "format_version": FORMAT_VERSION, "success": self.success}
        data |= {item.name: getattr(self, item.name) for item in fields(self) if item.name != "problem"}
        text = json.dumps(plain(data | {"history": [asdict(stage) for stage in self.history]}), allow_nan=False)
        if path is not None:
            write_atomically(as_path(path), text + "\n")
        return text

    @classmethod
    def from_json(cls, text: str, problem: Problem | None = None) -> Result:
        """The result that `to_json` wrote. With its `problem`, `value` works again."""
        if not isinstance(text, str):
            raise MpecError(f"text must be a string of JSON, not {type(text).__name__}. For a file, use Result.load.")
        return _decode(parse_json(text, "The text"), "The text", problem)

    @classmethod
    def load(cls, path: StrPath, problem: Problem | None = None) -> Result:
        """The result in a file that `to_json` or `mpec-casadi solve --output` wrote."""
        file = as_path(path)
        return _decode(parse_json(decode(read_bytes(file), file), file), str(file), problem)

    def _state(self) -> State:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def _restore(self, state: State) -> None:
        """A pickle of an earlier release lacks the newer fields."""
        Result.__init__(self, **state)

    def __repr__(self) -> str:
        if self.problem is not None and not model_of(self.problem).has_objective:
            return f"<Result: {self.status}, residual {self.violation:.2g}>"
        return (
            f"<Result: {self.status}, objective {self.objective:.10g}, violation {self.violation:.2g}, "
            f"stationarity {self.stationarity}, b_stationary {self.b_stationary}>"
        )

    def __str__(self) -> str:
        rows = self._summary_rows()
        width = max(len(label) for label, _ in rows)
        return "\n".join([f"{self.status}: {self.message}", *(f"  {label:{width}}  {text}" for label, text in rows)])

    def _repr_html_(self) -> str:
        return html_table(f"{self.status}: {self.message}", (), self._summary_rows())

    def _finding_rows(self) -> list[tuple[str, str]]:
        if self.problem is None or (model := model_of(self.problem)).has_objective:
            bound = [] if self.bound is None else [("bound", f"{self.bound:.10g}")]
            return [("objective", f"{self.objective:.10g}"), *bound, ("violation", f"{self.violation:.2g}")]
        rows = [("residual", f"{self.violation:.2g}")]
        if model.sizes["pairs"] and self.success:
            G, H, bounds = (
                np.ravel(self.value(self.problem.G)),
                np.ravel(self.value(self.problem.H)),
                model.bounds(self.p),
            )
            lower = int(np.count_nonzero(bounds.lbH >= H - G))
            upper = int(np.count_nonzero((bounds.lbH < H - G) & (bounds.ubH <= H - G)))
            counts = {
                "at the lower bound": lower,
                "off their bounds": G.size - lower - upper,
                "at the upper bound": upper,
            }
            rows.append(("pairs", ", ".join(f"{count} {place}" for place, count in counts.items() if count)))
        return rows

    def _summary_rows(self) -> list[tuple[str, str]]:
        work: dict[str, int] = {}
        for stage in self.history:
            work[stage.name] = work.get(stage.name, 0) + stage.iterations
        stages = ", ".join(f"{name} {count}" for name, count in work.items() if count)
        names = self.names.get("x") or [f"x[{i}]" for i in range(min(self.x.size, _SHOWN))]
        rows = [
            *self._finding_rows(),
            ("iterations", f"{self.iterations}{f' ({stages})' if stages else ''} in {self.seconds:.3g} s"),
            *((name, f"{value:.8g}") for name, value in zip(names, self.x[:_SHOWN], strict=False)),
        ]
        return [*rows, ("...", f"{self.x.size - _SHOWN} more variables")] if self.x.size > _SHOWN else rows


def _decode(data: Any, source: str, problem: Problem | None) -> Result:
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise MpecError(f"{source} is not a saved result. Write one with Result.to_json, or solve --output.")
    if data.get("format_version") != FORMAT_VERSION:
        raise MpecError(
            f"{source} has format version {data.get('format_version')!r}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade mpec_casadi."
        )
    decoders: dict[str, Any] = dict.fromkeys(_VECTORS, _vector) | {
        "status": Status,
        "objective": lambda value: math.nan if value is None else float(value),
        "violation": lambda value: math.inf if value is None else float(value),
        "stationarity": {name: name for name in ("S", "M", "C", "W", None)}.__getitem__,
        "b_stationary": {name: name for name in (True, False, None)}.__getitem__,
        "iterations": int,
        "history": lambda stages: tuple(
            Stage(s["name"], s["iterations"], s["outcome"], tuple(_vector(s["residuals"]).tolist())) for s in stages
        ),
        "message": str,
        "method": str,
        "seconds": float,
        "w": lambda value: None if value is None else _vector(value),
        **dict.fromkeys(("bound", "gap"), lambda value: None if value is None else float(value)),
        "names": lambda names: {part: tuple(listed) for part, listed in names.items()},
    }
    values = {}
    for name, decoder in decoders.items():
        try:
            values[name] = decoder(data[name])
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            raise MpecError(f"{source} is damaged: its field {name!r} is missing or wrong. Save it again.") from None
    if problem is not None:
        check_problem(problem)
        numeric_vector(f"{source}: x", np.nan_to_num(values["x"]), model_of(problem).sizes["x"])
        numeric_vector(f"{source}: p", np.nan_to_num(values["p"]), model_of(problem).sizes["p"])
        values = in_order_of(problem, values, source)
    why, conflict = data.get("why_unproven"), data.get("conflict")
    values["conflict"] = tuple(map(str, conflict)) if isinstance(conflict, list) else ()
    return Result(**values, problem=problem, proven=data.get("proven") is True, why_unproven=why and str(why))


def _vector(values: list[float | None]) -> Vector:
    vector = np.array(values, dtype=float)
    if vector.ndim != 1:
        raise ValueError
    return vector
