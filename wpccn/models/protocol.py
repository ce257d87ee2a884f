"""Whether a model sends its bits by a protocol of the user's, such as NOMA, which no Schedule can hold."""

import numpy as np
import pyomo.environ as pyo

from wpccn.models.beams import beam_parts
from wpccn.models.changes import Part, continuous_variables
from wpccn.models.layout import sender_of
from wpccn.models.variables import Model
from wpccn.network.schedule import Schedule, node_names, slot_times_s
from wpccn.support.errors import some

_DEMANDS = ("source_demand", "relay_demand")


def replaced_protocol(part: Part, schedule: Schedule) -> str | None:
    """Why the schedule is not the whole of the model's solution, if its empty slots show that."""
    altered = {sender_of(link) for family, link, _ in part.altered if family in _DEMANDS}
    via = schedule.assignment
    senders = {*schedule.source_names, *via.values()}
    times = slot_times_s(schedule)
    powers = np.concatenate((schedule.source_power_w, schedule.relay_power_w))
    nodes = node_names(schedule)
    silent = [node for node, energy in zip(nodes, times * powers, strict=True) if not energy]
    if replaced := [node for node in silent if node in altered and node in senders]:
        return f"the slots of {some(replaced)} are empty, and their demand constraints were replaced"
    if len(silent) == len(nodes) and _has_own_values(part.block):
        return "every slot is empty, while variables of your own are in use"
    return None


def _has_own_values(model: Model) -> bool:
    built = {id(variable) for variable in continuous_variables(model)}
    built |= set(map(id, beam_parts(model)))
    variables = model.component_data_objects(pyo.Var)
    return any(
        variable.is_continuous() and variable.value and id(variable) not in built for variable in variables
    )
