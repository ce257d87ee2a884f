"""The features that each builder handles. It refuses a problem that has any other."""

from wpccn.problem.features import FREE_ORDER, PROBLEM_5, STATED_FOR_PYOMO, Features, in_words
from wpccn.support.errors import InputError, some

BUILDERS = {
    "build_minlp": STATED_FOR_PYOMO,
    "build_convex_minlp": STATED_FOR_PYOMO - FREE_ORDER,
    "build_scheduling": STATED_FOR_PYOMO - FREE_ORDER,
    # Beams have no convex model in Pyomo.
    "build_relaxation": STATED_FOR_PYOMO - FREE_ORDER - {"beamforming"},
    "build_milp": PROBLEM_5,
}


def require_handled(builder: str, features: Features) -> None:
    unhandled = features - BUILDERS[builder]
    if unhandled:
        takers = [name for name, handled in BUILDERS.items() if features <= handled]
        advice = f"These can: {some(takers)}" if takers else "No builder can, but wpccn.solve does"
        raise InputError(f"{builder} cannot take {in_words(unhandled)}. {advice}")
