"""Relaxations and branches of an MPEC, solved as nonlinear programs."""
