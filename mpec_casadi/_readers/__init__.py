"""Readers: each turns a foreign model into a Problem, and knows nothing else of the package."""
