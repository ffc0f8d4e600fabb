"""Pyomo models. Only `entry` can be imported without Pyomo."""
