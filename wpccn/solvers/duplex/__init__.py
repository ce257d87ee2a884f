"""Full duplex: the order of the slots, and the relays, of the shortest schedule. See `docs/bounds.md`.

`slots` says when one slot can end, and `table` has those links for a problem. `orders` follows a given order
and finds the greedy one, and `schedules` turns either into a schedule. `search` proves the best order: by
`dynamic_programming` over `states` and their `transitions`. Its bound is that of `relaxation`, from shortest
`paths` under good `multipliers`. `subproblem` does both for some of the sources, or for all.
`given_relays`, `baselines` and `enumeration` are the other engines.
"""
