"""How far the interior-point method goes along Newton's direction."""

from wpccn.solvers.dual.beams import changes_of_beams, follow_the_covariance, shrink_of
from wpccn.solvers.dual.hermitian import add_multiple
from wpccn.solvers.dual.newton import gain_target, slack_step
from wpccn.solvers.dual.state import Dual, first_free, has_beams, has_gain, has_hops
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
    if has_beams(dual):
        return _advance_with_beams(dual, target, step, overshoot)
    harvest = dual.harvest[0]
    d_time = step[-1] - harvest["time"]
    d_slack = slack_step(harvest["slack"], harvest["time"], d_time, target)
    shrink = max(-d_time / harvest["time"], -d_slack / harvest["slack"])
    share, has_overshot = _advance_the_rest(dual, target, step, overshoot, shrink)
    harvest["time"] += share * d_time
    harvest["slack"] += share * d_slack
    return share, has_overshot


@kernel
def _advance_with_beams(dual: Dual, target: float, step: Floats, overshoot: float) -> tuple[float, bool]:
    antennas = dual.antennas
    d_covariance, d_matrix = changes_of_beams(dual, step, target)
    shrink = max(shrink_of(antennas.covariance, d_covariance), shrink_of(antennas.slack, d_matrix))
    share, has_overshot = _advance_the_rest(dual, target, step, overshoot, shrink)
    add_multiple(antennas.covariance, share, d_covariance)
    add_multiple(antennas.slack, share, d_matrix)
    follow_the_covariance(dual)
    return share, has_overshot


@kernel
def _advance_the_rest(
    dual: Dual, target: float, step: Floats, overshoot: float, harvest_shrink: float
) -> tuple[float, bool]:
    """A shrink is the largest share by which the whole step would make some variable smaller."""
    shared_shrink = max(harvest_shrink, _shared_shrink(dual, target, step))
    own_shrink = _own_shrink(dual, target)

    share = _TO_THE_BOUNDARY / max(shared_shrink, own_shrink, _TO_THE_BOUNDARY)
    way = _TO_THE_BOUNDARY_IF_OVERSHOOTING
    longer = way / max(shared_shrink, own_shrink / overshoot, way)
    floor = 0.0
    if share < min(longer, _LONG_ENOUGH):
        share = longer
        floor = _FLOOR
    _move(dual, target, step, share, floor)
    return share, floor > 0


@inner_kernel
def _shared_shrink(dual: Dual, target: float, step: Floats) -> float:
    shrink = 0.0
    for j in range(first_free(dual), len(dual.multipliers)):
        multiplier = dual.multipliers[j]
        if multiplier:
            d_spare = slack_step(dual.spare[j], multiplier, step[j], target)
            shrink = max(shrink, -_MULTIPLIER_CAUTION * step[j] / multiplier, -d_spare / dual.spare[j])
    return shrink


@inner_kernel
def _own_shrink(dual: Dual, target: float) -> float:
    shrink = 0.0
    for node in dual.nodes:
        if not has_hops(node):
            continue
        shrink = max(shrink, _shrink_of_pair(node["unspent"], node["z"], node["dz"], target))
        if has_gain(node, dual.kind):
            aim = gain_target(node, dual.kind, target)
            shrink = max(
                shrink, _shrink_of_pair(node["gain"], node["u_objective"], node["du_objective"], aim)
            )
        if node["demand"]:
            shrink = max(
                shrink, _shrink_of_pair(node["surplus"], node["u_demand"], node["du_demand"], target)
            )
    for hop in dual.hops:
        shrink = max(shrink, -hop["d_slack"] / hop["slack"], -hop["d_energy"] / hop["energy"])
    return shrink


@inner_kernel
def _move(dual: Dual, target: float, step: Floats, share: float, floor: float) -> None:
    for j in range(first_free(dual), len(dual.multipliers)):
        if dual.multipliers[j]:
            dual.spare[j] += share * slack_step(dual.spare[j], dual.multipliers[j], step[j], target)
            dual.multipliers[j] += share * step[j]
    for node in dual.nodes:
        if has_hops(node):
            _move_node(node, dual.kind, target, share, floor)
    for hop in dual.hops:
        hop["energy"] = _moved(hop["energy"], share * hop["d_energy"], floor)
        hop["slack"] = _moved(hop["slack"], share * hop["d_slack"], floor)


@inner_kernel
def _move_node(node: Record, kind: int, target: float, share: float, floor: float) -> None:
    d_unspent = slack_step(node["unspent"], node["z"], node["dz"], target)
    node["unspent"] = _moved(node["unspent"], share * d_unspent, floor)
    node["z"] = _moved(node["z"], share * node["dz"], floor)
    if has_gain(node, kind):
        aim = gain_target(node, kind, target)
        d_gain = slack_step(node["gain"], node["u_objective"], node["du_objective"], aim)
        node["gain"] = _moved(node["gain"], share * d_gain, floor)
        node["u_objective"] = _moved(node["u_objective"], share * node["du_objective"], floor)
    if node["demand"]:
        d_surplus = slack_step(node["surplus"], node["u_demand"], node["du_demand"], target)
        node["surplus"] = _moved(node["surplus"], share * d_surplus, floor)
        node["u_demand"] = _moved(node["u_demand"], share * node["du_demand"], floor)


@kernel
def _shrink_of_pair(slack: float, multiplier: float, d_multiplier: float, target: float) -> float:
    return max(-d_multiplier / multiplier, -slack_step(slack, multiplier, d_multiplier, target) / slack)


@kernel
def _moved(value: float, change: float, floor: float) -> float:
    """The value after the change, which leaves at least the share `floor` of it."""
    return max(value + change, floor * value)
