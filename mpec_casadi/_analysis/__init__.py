"""The paper's theory as tools: constrained equations, convergence orders, error bounds, and all stationary points."""
