"""SCIP, Couenne and Bonmin, each in a child process under our own deadline."""
