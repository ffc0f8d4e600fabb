"""Sparse matrices, factorisations, boxes and polyhedra, on plain arrays."""
