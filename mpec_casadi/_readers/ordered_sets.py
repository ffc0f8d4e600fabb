"""Write a special ordered set as pairs, with no new variable.

Of type 1, at most one member is not 0. Of type 2, at most two neighbours are. So one *place* holds all that is not 0: a
member, or the piece between two. The places are numbered in Gray's code, and each bit gives one pair:

    0 ≤ the sum of the members whose places all have that bit 0  ⊥  the sum of those whose places all have it 1 ≥ 0.

That is Vielma and Nemhauser's logarithmic form. Neighbouring pieces differ in one bit: a corner is one biactive pair.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

from .tape import Tape, Value

_Key = TypeVar("_Key")


def pairs_of(tape: Tape, members: Sequence[tuple[Value, bool]], kind: int) -> Iterator[tuple[Value, Value]]:
    """G and H of each pair. The members are in order, each with whether it is known not to be negative."""
    sizes = [value if is_positive else tape.apply("fabs", [value]) for value, is_positive in members]
    last = len(sizes) - kind
    codes = [{at ^ at >> 1 for at in range(max(k + 1 - kind, 0), min(k, last) + 1)} for k in range(len(sizes))]
    for bit in range(max(last, 0).bit_length()):
        G, H = (
            tape.total([size for size, own in zip(sizes, codes, strict=True) if {c >> bit & 1 for c in own} == {side}])
            for side in (0, 1)
        )
        yield G, H


def sets_in(numbers: Mapping[_Key, float], weights: Mapping[_Key, float]) -> Iterator[tuple[str, int, list[_Key]]]:
    """The name, type and members of each set that AMPL's suffixes sosno and ref declare. Type 2 is negative."""
    sets = defaultdict(list)
    for key, number in numbers.items():
        sets[number].append(key)
    for number, keys in sets.items():
        if number:
            yield f"sosno {number:g}", 1 + (number < 0), sorted(keys, key=lambda key: weights.get(key, 0.0))
