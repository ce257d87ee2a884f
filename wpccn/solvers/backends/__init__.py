"""Bridges to Ipopt, HiGHS, SCIP, Bonmin and Couenne, and the finding and testing of those programs."""
