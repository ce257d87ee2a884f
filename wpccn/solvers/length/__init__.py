"""The shortest schedule, by branching on intervals of the harvest time. `docs/bounds.md` proves each bound.

`search` drives the kernels. `equal` searches with min-cost flows. Where demands differ, `unequal` bounds by
knapsacks, and `splitting` also branches on sources; `dynamic_programming` settles its stubborn nodes, and
`diving` feeds it schedules. Symmetry defeats those bounds, so a search that lasts takes turns with the
`rivals`, `loads` and `enumeration`. The first to finish has the proof. `common_rate` is a sequence of such
searches.
"""
