"""How public objects are pickled: under the package's own name, as a dict of plain data with a version."""

from __future__ import annotations

from typing import Any, TypeVar

from .errors import MpecError

PICKLE_VERSION = 1  # 0.1.0 and 0.2.0 wrote none

State = dict[str, Any]
_T = TypeVar("_T")


def public(thing: _T) -> _T:
    """A pickle names a class or a function by its module. With this one, moving its file breaks nothing."""
    thing.__module__ = "mpec_casadi"
    return thing


class Stored:
    """A state may hold public objects, and those of Python, NumPy, SciPy and CasADi."""

    __slots__ = ()

    def _state(self) -> State:
        return dict(vars(self))

    def _restore(self, state: State) -> None:
        """Also from the state of an earlier release."""
        vars(self).update(state)

    def __getstate__(self) -> State:
        return {"pickle_version": PICKLE_VERSION} | self._state()

    def __setstate__(self, state: State | tuple[None, State]) -> None:
        state = dict(state[1] if isinstance(state, tuple) else state)  # a tuple is from a class with slots
        if (version := state.pop("pickle_version", 0)) > PICKLE_VERSION:
            raise MpecError(
                f"This {type(self).__name__} was pickled in version {version}, and this release reads up to "
                f"{PICKLE_VERSION}. Upgrade mpec_casadi."
            )
        self._restore(state)


public(MpecError)
