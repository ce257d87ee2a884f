"""The default method: branch on intervals of the harvest time. `docs/bounds.md` proves each bound.

`equal` searches with min-cost flows. Where demands differ, `unequal` also branches on sources and
bounds by knapsacks; `dynamic_programming` settles its stubborn nodes, and `diving` feeds it schedules.
Symmetry defeats those bounds, so a search that lasts takes turns with `loads` and with `enumeration`. The
first to finish has the proof.

`named` serves the other objectives: `common_rate` by those searches, `sum_rate` and `energy` by `interior`.
`beams` schedules given relays for an AP with several antennas.
"""

from wpccn.solvers.exact.search import exact, precompile

__all__ = ["exact", "precompile"]
