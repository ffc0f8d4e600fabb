"""method="global": bounds, proofs, and the local solves that serve them."""
