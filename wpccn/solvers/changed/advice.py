"""What to try after a refusal. A solver is named only if it would take the model."""

from typing import Any

from wpccn.models.changes import Changes
from wpccn.solvers.backends import programs
from wpccn.solvers.changed import proof
from wpccn.solvers.changed.settings import Settings
from wpccn.support.checkpoints import OutOfTime


def advice(refusing: str, changes: Changes, objective: Any, settings: Settings) -> str:
    """The end of the refusal's message. It is empty if no other solver would take the model."""
    from wpccn.solvers.changed import outside  # it loads CasADi

    others = []
    if refusing != "wpccn" and proof.takes(changes, objective):
        others.append("the solver wpccn")
    for solver in _global_solvers_after(refusing):
        try:
            if outside.takes(solver, changes, objective, settings):
                others.append(f"wpccn.{solver}")
        except OutOfTime:
            break
    if not others:
        return ""
    return f". Try {' or '.join(others)}"


def _global_solvers_after(refusing: str) -> list[str]:
    # Couenne takes nothing that SCIP does not, so naming it after SCIP could only lead in a circle.
    if refusing == "scip":
        return []
    if refusing != "couenne" and programs.is_installed("couenne"):
        return ["scip", "couenne"]
    return ["scip"]
