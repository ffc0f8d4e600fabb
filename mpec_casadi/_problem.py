"""The name by which every pickled Problem asks to be rebuilt. It must never move."""

from ._model.problem import unpickle

_unpickle = unpickle
