"""Solvers for Pyomo's `SolverFactory`, which work on a model as the user has changed it."""
