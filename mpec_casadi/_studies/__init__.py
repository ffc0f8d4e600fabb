"""Many solves of one problem, and what can be learnt from a solution: built on Solver."""
