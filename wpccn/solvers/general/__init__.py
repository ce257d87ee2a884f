"""What serves every problem, whatever its features.

`engines` starts a run and hands it to the engines of the catalogue, and `conclusion` makes its result.
`scheduling` finds the times and powers for given relays. `convex` and `oa` solve a problem's conic program,
and `baselines` and `beam_heuristics` have the simple methods.
"""
