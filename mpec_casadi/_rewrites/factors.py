"""Choose the scale factors of the objective, the rows and the variables, from gradients near the start.

Whatever is already of moderate size is left alone, since a modeller's units usually mean something.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._numerics.box import probe_point
from .._numerics.sparse import Pattern, scatter
from .._support.inputs import Vector

# The ranges that the largest entry of a gradient is brought into
ROW_GRADIENTS = (0.3, 10.0)
OBJECTIVE_GRADIENTS = (10.0, 100.0)  # well above the rows', so that f outweighs the first barrier
FAINT = 1e-3  # a variable that moves no scaled function faster than this has large values
DOMINANT = 3e3  # and one that outweighs the others in its rows by this much has tiny ones
PROBE_REACH = 0.03  # gradients often vanish or blow up at a start such as 0, so they are taken a little way off
SWEEPS = 20

Slopes = Callable[[Vector], tuple[Vector, Vector]]  # x → the sizes of the entries of ∇f and of the Jacobian


def choose_factors(slopes: Slopes, pattern: Pattern, x0: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The factors of (f, c), and the units of x. All are powers of two."""
    start = np.minimum(np.maximum(x0, lower), upper)
    gradient, jacobian = slopes(probe_point(start, lower, upper, PROBE_REACH))
    units = _tiny_units(pattern, jacobian, start)
    if units.min() < 1:  # for those variables the first probe was a huge step
        gradient, jacobian = slopes(units * probe_point(start / units, lower / units, upper / units, PROBE_REACH))
        gradient, jacobian = gradient * units, jacobian * units[pattern.columns]
    scales = _function_scales(pattern, gradient, jacobian)
    # A row of one variable is scaled to suit that variable, so it says nothing about its units.
    telling = np.bincount(pattern.rows, minlength=pattern.shape[0]) > 1
    effects = scales[0] * gradient
    np.maximum.at(effects, pattern.columns, (scales[1:] * telling)[pattern.rows] * jacobian)
    faint = (effects > 0) & (effects < FAINT)
    if not faint.any():
        return scales, units
    growth = np.minimum(ROW_GRADIENTS[0] / np.where(faint, effects, np.inf), (upper - lower) / units)
    growth = _power_of_two(np.maximum(growth, 1.0))
    return _function_scales(pattern, gradient * growth, jacobian * growth[pattern.columns]), units * growth


def _tiny_units(pattern: Pattern, jacobian: Vector, start: Vector) -> Vector:
    """Fit log |Jᵢⱼ| ≈ rowᵢ + columnⱼ, as Curtis and Reid do, and shrink the columns far above the median one."""
    m, n = pattern.shape
    if not jacobian.max(initial=0.0) > DOMINANT / 10:
        return np.ones(n)
    usable = (jacobian > 0) & (jacobian < np.inf)
    rows, columns, logs = pattern.rows[usable], pattern.columns[usable], np.log(jacobian[usable])
    in_row, in_column = (np.maximum(np.bincount(index, minlength=size), 1) for index, size in ((rows, m), (columns, n)))
    by_column = np.zeros(n)
    for _ in range(SWEEPS):
        by_row = scatter(rows, logs - by_column[columns], m) / in_row
        by_column = scatter(columns, logs - by_row[rows], n) / in_column
    weights = np.exp(by_column - np.median(by_column))
    tiny = (weights > DOMINANT) & (np.abs(start) < 10 / DOMINANT)
    return _power_of_two(np.where(tiny, np.maximum(1 / weights, np.abs(start)), 1.0))


def _function_scales(pattern: Pattern, gradient: Vector, jacobian: Vector) -> Vector:
    norms = np.zeros(1 + pattern.shape[0])
    norms[0] = gradient.max()
    np.maximum.at(norms[1:], pattern.rows, jacobian)
    norms[~((norms > 0) & (norms < np.inf))] = 1.0
    targets = np.minimum(np.maximum(norms, ROW_GRADIENTS[0]), ROW_GRADIENTS[1])
    targets[0] = min(max(norms[0], OBJECTIVE_GRADIENTS[0]), OBJECTIVE_GRADIENTS[1])
    return _power_of_two(targets / norms)


def _power_of_two(values: Vector) -> Vector:
    return np.exp2(np.minimum(np.maximum(np.rint(np.log2(values)), -40), 40))
