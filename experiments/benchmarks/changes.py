"""Seven usual changes to Problem (5), as a user would write them."""

import pyomo.environ as pyo

CHANGES = ("cap", "sites", "energy", "sum", "common", "battery", "circuit")


def replace_objective(model, expression, sense=pyo.minimize):
    model.objective.deactivate()
    model.goal = pyo.Objective(expr=expression, sense=sense)


def energy_j(model):
    return sum(model.source_energy_j.values()) + sum(model.relay_energy_j.values())


def changed_model(build, network, change, setting):
    """The model, and its objective in SI units. `setting` is the horizon where the change has one."""
    options = {
        "energy": {"horizon_s": setting},
        "sum": {"horizon_s": setting, "free_demand": True},
        "common": {"horizon_s": setting, "free_demand": True},
        "battery": {"battery_j": setting},
        "circuit": {"circuit_power_w": setting},
    }
    model = build(network, **options.get(change, {}))
    model.rows = pyo.ConstraintList()
    if change == "cap":
        for relay in model.relays:
            model.rows.add(sum(model.b[source, relay] for source in model.sources) <= setting)
    elif change == "sites":
        model.built = pyo.Var(model.relays, domain=pyo.Binary)
        model.rows.add(sum(model.built.values()) <= setting)
        for source, relay in model.sources * model.relays:
            model.rows.add(model.b[source, relay] <= model.built[relay])
    elif change == "energy":
        replace_objective(model, energy_j(model))
    elif change == "sum":
        replace_objective(model, sum(model.bits.values()), pyo.maximize)
    elif change == "common":
        model.least = pyo.Var()
        for source in model.sources:
            model.rows.add(model.least <= model.bits[source])
        replace_objective(model, model.least, pyo.maximize)
    return model, model.goal if change in ("energy", "sum", "common") else model.length_s
