"""What does the numerical work for a method: the core, the paper's LM, pivoting, IPOPT and SCIP."""
