"""The options of a solve."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from .._support.errors import MpecError, check_choice, suggestion
from .._support.inputs import positive_number, whole_number

METHODS = ("auto", "global", "lm", "lm_local", "penalty", "scholtes", "partial_augmented_lagrangian", "half_penalty")
SYSTEMS = ("C", "M", "S")
FORMS = ("printed", "componentwise")
QP_SOLVERS = ("auto", "qpoases", "sparse")

GLOBAL_SECONDS = 60.0  # the default limit of method="global", whose work can grow exponentially

_PLAIN = frozenset({str, int, float, bool, type(None)})
# Options that only some methods read. Giving one to another method is an error, not a silent no-op.
_READ_BY = {
    "system": ("lm", "lm_local"),
    "form": ("lm", "lm_local"),
    "drop_slacks": ("lm", "lm_local"),
    "w0": ("lm", "lm_local"),
    "search_effort": ("auto", "global"),
    "eta": ("lm_local",),
    "sigma": ("lm_local",),
}


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    # Seconds for all stages together. No limit by default, so that an answer never depends on the machine.
    time_limit: float | None = None
    # Iterations of all stages together. Each stage has its own cap, so a solve ends without this too.
    max_iterations: int | None = None
    # The largest violation of a feasible point: what most solvers and benchmarks use.
    tolerance: float = 1e-6
    # The steepest relative slope at a stationary point. An error of `tolerance` in x tilts the gradient more.
    stationarity_tolerance: float = 1e-5
    # The iterations that the search for a better minimum may take, over those so far. It finds most gains within this.
    search_effort: float = 1.0
    # Silent, because solves are mostly scripted.
    verbose: bool = False
    # "auto" takes qpOASES below the size at which the sparse step overtakes it.
    qp_solver: str = "auto"
    # None lets the method choose: "lm_local" takes the C system as printed, which has the most solutions.
    system: str | None = None
    form: str | None = None
    drop_slacks: bool | str | None = None
    w0: Any = None
    # One start, as most problems have one minimum worth having. The seed is fixed, so that answers repeat.
    starts: int = 1
    seed: int = 0
    # Where the other starts are solved. By default, in this process.
    workers: int | None = None
    executor: Any = None
    # The damping η‖F‖^σ, with the values of the paper's experiments.
    eta: float = 0.1
    sigma: float = 1.0

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("qp_solver", self.qp_solver, QP_SOLVERS)
        for name, choices in (("system", SYSTEMS), ("form", FORMS)):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.time_limit is not None:
            positive_number("time_limit", self.time_limit, infinite=True)
        if self.max_iterations is not None:
            whole_number("max_iterations", self.max_iterations, 1)
        for name in ("tolerance", "stationarity_tolerance", "eta"):
            positive_number(name, getattr(self, name))
        if self.search_effort != 0:
            positive_number("search_effort", self.search_effort, infinite=True)
        check_sigma(self.sigma)
        whole_number("starts", self.starts, 1)
        whole_number("seed", self.seed, 0)
        check_workers(self.workers, self.executor)
        if self.method == "global" and self.starts > 1:
            raise MpecError("method='global', which integer variables need, makes its own starts. Leave starts out.")
        if self.starts == 1 and (self.workers is not None or self.executor is not None):
            raise MpecError("workers and executor share out several starts. Give starts=N too, or use sweep.")
        if self.method == "global" and self.time_limit is None:
            object.__setattr__(self, "time_limit", GLOBAL_SECONDS)
        if self.verbose not in (True, False):
            raise MpecError(f"verbose must be True or False, not {self.verbose!r}.")
        if self.drop_slacks is not None:
            check_drop_slacks(self.drop_slacks)

    @property
    def names_a_system(self) -> bool:
        """Whether an option asks for one of the paper's systems."""
        return any(option is not None for option in (self.system, self.form, self.drop_slacks, self.w0))

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any], allowed: Sequence[str] = ()) -> Options:
        """`allowed` narrows the options to those that the caller can honour."""
        if not allowed and _PLAIN.issuperset(map(type, keywords.values())):
            return _remembered(**keywords)
        return cls._checked(keywords, allowed)

    @classmethod
    def _checked(cls, keywords: dict[str, Any], allowed: Sequence[str]) -> Options:
        known = allowed or [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise MpecError(f"There is no option {name!r}. {suggestion(name, known)}")
        options = cls(**keywords)
        for name, methods in _READ_BY.items():
            if keywords.get(name) is not None and options.method not in methods:
                raise MpecError(
                    f"The option {name} has no effect with method={options.method!r}. "
                    f"Leave it out, or use method={' or '.join(map(repr, methods))}."
                )
        return options


@functools.lru_cache(maxsize=16, typed=True)
def _remembered(**keywords: Any) -> Options:
    """Scripts give the same options many times, and checking them takes a thirtieth of a small solve."""
    return Options._checked(keywords, ())


def check_drop_slacks(value: object) -> None:
    if value not in (True, False, "affine"):
        raise MpecError(f"drop_slacks must be True, False or 'affine', not {value!r}.")


def check_sigma(sigma: object) -> None:
    if not (isinstance(sigma, numbers.Real) and 1 <= float(sigma) <= 2):
        raise MpecError(f"sigma must lie in [1, 2], not {sigma!r}.")


def check_workers(workers: object, executor: Any) -> None:
    if workers is not None and executor is not None:
        raise MpecError("Give workers or executor, not both.")
    if workers is not None:
        whole_number("workers", workers, 1)
    if executor is not None and not hasattr(executor, "submit"):
        raise MpecError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {type(executor).__name__}."
        )
