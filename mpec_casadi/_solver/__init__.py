"""Solver and solve: check the input, pick the method, and share out the starts."""
