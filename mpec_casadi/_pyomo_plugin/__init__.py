"""The solver behind SolverFactory("mpec_casadi"), for Pyomo's old solver interface and for its new one."""
