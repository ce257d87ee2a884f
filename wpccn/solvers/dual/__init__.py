"""Rates and energies by their Lagrangian dual, which `docs/bounds.md` derives.

The relaxation lets each source split its energy among its routes. It maximises the weighted bits, less a cost
of energy and of harvest time, with at least the demands, in a horizon of 1. Its multipliers are p of time,
pi of each relay's flow, z of each node's energy and u of each source's bits.

`terms` scales a problem, and `state` holds the variables. `lagrangian` gives the bound for any multipliers.
`interior` and `newton` find the best ones, from `starts` and on a `working_set` of routes. On that stand
`given_relays`, and the searches `sum_rate` and `energy`. `beams` is the dual of the length with antennas.
"""
