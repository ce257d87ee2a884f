"""Outer approximation on HiGHS, for changed models. `docs/bounds.md` says why its bound is valid.

`reading` turns a Pyomo model into a `Program`, `merging` makes that smaller, and `search` solves it.
`plain` writes the program of Problem (5) itself, for the method `oa`.
"""
