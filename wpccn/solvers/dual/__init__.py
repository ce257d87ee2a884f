"""Every objective by one Lagrangian dual, which `docs/bounds.md` derives.

The relaxation lets each source split its energy among its routes, in a horizon of 1. Its multipliers are p of
time, pi of each relay's flow, z of each node's energy and u of each source's bits.

- The problem: `terms` scales it and gives each objective its term, and `state` holds the variables.
- The proof: `lagrangian` gives the bound for any multipliers, from each hop's `response` and an eigenvalue
  that `hermitian` bounds. `fixing` and `harvest_range` give bounds for a part of the schedules.
- The multipliers: `relaxation` runs the `interior` point method, from `starts` or `barrier`, on a
  `working_set` of routes. Its steps come from `newton`, `beams` and `step_length`. No proof rests on these.
- The schedule: `recovery` makes an iterate feasible, and `slots` turns it into SI units.
- The engines: `given_relays`, RSTMA's `moves`, and the `search`, with its `bounding` and `branching`.
"""
