"""SCIP, Couenne and Bonmin, each in a child process under our own deadline.

A solver that overruns its time limit by a tenth is interrupted, so that it can write its incumbent. A tenth
later it is killed with its children. It gets one thread, unless OMP_NUM_THREADS says otherwise.
"""
