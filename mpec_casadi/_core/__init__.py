"""The iterations: the interior path, LM on the piecewise system, and the calls of other solvers."""
