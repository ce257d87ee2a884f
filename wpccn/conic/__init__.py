"""A mixed-integer convex program that no solver owns: its variables, constraints, cones and presolve."""
