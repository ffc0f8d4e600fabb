"""The `mpec-casadi` command."""
