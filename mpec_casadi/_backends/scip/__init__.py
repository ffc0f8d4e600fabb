"""Global search by SCIP. Importing a module of this folder loads PySCIPOpt."""
