"""How far the interior-point method goes along Newton's direction."""

from wpccn.solvers.dual.newton import node_step, slack_step
from wpccn.solvers.dual.state import Dual, has_hops
from wpccn.support.arrays import Floats, Record
from wpccn.support.jit import inner_kernel, kernel

# The share of the way to the boundary that a plain step goes, and one that overshoots some nodes.
_TO_THE_BOUNDARY = 0.99
_TO_THE_BOUNDARY_IF_OVERSHOOTING = 0.9
# A plain step that is at least this long needs no overshoot.
_LONG_ENOUGH = 0.6
# The share of its value at which an overshooting variable is held.
_FLOOR = 0.1
# Every hop's response depends on p and pi, so those stay a little further from 0 than the rest.
_MULTIPLIER_CAUTION = 1.1


@inner_kernel
def advance(dual: Dual, target: float, step: Floats, overshoot: float) -> tuple[float, bool]:
    """Go along the step. Returns the share of it that was taken, and whether that overshot some node.

    Among thousands of nodes, one always blocks the way. So a step may be `overshoot` times as long as the
    nodes allow, and what would then fall too far is held at a floor.
    """
    multipliers = dual.multipliers
    spare = dual.spare
    harvest = dual.harvest[0]
    d_harvest = step[-1] - harvest["time"]
    d_slack = (target - harvest["slack"] * step[-1]) / harvest["time"]

    # The largest share by which the whole step would shrink a shared variable, and a node's own.
    shared_shrink = max(-d_harvest / harvest["time"], -d_slack / harvest["slack"])
    for j in range(len(multipliers)):
        if multipliers[j]:
            d_spare = slack_step(spare[j], multipliers[j], step[j], target)
            shared_shrink = max(
                shared_shrink, -_MULTIPLIER_CAUTION * step[j] / multipliers[j], -d_spare / spare[j]
            )
    own_shrink = 0.0
    for node in dual.nodes:
        if has_hops(node):
            own_shrink = max(own_shrink, node_step(node, dual.hops, target, step))

    share = _TO_THE_BOUNDARY / max(shared_shrink, own_shrink, _TO_THE_BOUNDARY)
    way = _TO_THE_BOUNDARY_IF_OVERSHOOTING
    longer = way / max(shared_shrink, own_shrink / overshoot, way)
    floor = 0.0
    if share < min(longer, _LONG_ENOUGH):
        share = longer
        floor = _FLOOR

    harvest["time"] += share * d_harvest
    harvest["slack"] += share * d_slack
    for j in range(len(multipliers)):
        if multipliers[j]:
            spare[j] += share * slack_step(spare[j], multipliers[j], step[j], target)
            multipliers[j] += share * step[j]
    for node in dual.nodes:
        if has_hops(node):
            _move_node(node, target, share, floor)
    for hop in dual.hops:
        hop["energy"] += _held(share * hop["d_energy"], hop["energy"], floor)
        hop["slack"] += _held(share * hop["d_slack"], hop["slack"], floor)
    return share, floor > 0


@inner_kernel
def _move_node(node: Record, target: float, share: float, floor: float) -> None:
    d_unspent = slack_step(node["unspent"], node["z"], node["dz"], target)
    node["unspent"] += _held(share * d_unspent, node["unspent"], floor)
    node["z"] += _held(share * node["dz"], node["z"], floor)
    if node["demand"]:
        above_weight = node["u"] - node["weight"]
        d_surplus = slack_step(node["surplus"], above_weight, node["du"], target)
        node["surplus"] += _held(share * d_surplus, node["surplus"], floor)
        node["u"] += _held(share * node["du"], above_weight, floor)


@kernel
def _held(change: float, value: float, floor: float) -> float:
    """The change, cut so that it leaves at least the share `floor` of the value."""
    return max(change, (floor - 1) * value)
