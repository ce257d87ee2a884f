"""What a problem asks of a solver: its objective, and each option that is not at its default.

Engines, baselines and builders list the features that they handle, in `solvers/catalogue.py` and
`models/catalogue.py`. What is not listed is not handled, so a forgotten entry never gives a wrong answer.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from wpccn.problem import objectives
from wpccn.problem.fields import OPTIONS
from wpccn.problem.options import beamforming, order

if TYPE_CHECKING:
    from wpccn.problem.definition import Problem

Features = frozenset[str]  # names of objectives, and keys of options

EVERY_OBJECTIVE = frozenset(objectives.NAMES)
EVERY_FEATURE = EVERY_OBJECTIVE | {option.key for option in OPTIONS}
RESTRICTIONS = frozenset(option.key for option in OPTIONS if option.is_restriction)
# An option reaches a Pyomo model only through `ModelTerms`, and the nonlinear builders write all of that.
STATED_FOR_PYOMO = EVERY_OBJECTIVE | {option.key for option in OPTIONS if option.express is not None}
# A horizon only decides whether the shortest schedule is short enough.
PROBLEM_5 = frozenset({"length", "horizon_s"})
FREE_ORDER = frozenset({"order"})
FULL_DUPLEX = frozenset({"duplex", "harvest_while_sending", "self_interference_db"}) | FREE_ORDER


def features_of(problem: "Problem") -> Features:
    features = [problem.objective]
    for option in OPTIONS:
        if option.has_effect is None:
            has_effect = getattr(problem, option.key) != option.default
        else:
            has_effect = option.has_effect(problem)
        if has_effect:
            features.append(option.key)
    return frozenset(features)


def in_words(features: Iterable[str]) -> str:
    """For the message of a refusal."""
    words = []
    features = set(features)
    if "duplex" in features:  # then its options are beside the point
        features = (features - FULL_DUPLEX) | {"full duplex"}
    for feature in sorted(features, key=lambda name: (name not in EVERY_OBJECTIVE, name)):
        if feature in EVERY_OBJECTIVE:
            words.append(f"the objective {feature}")
        elif feature == beamforming.BEAMFORMING.key:
            words.append(f"optimal beams, only {beamforming.ADVICE}")
        elif feature == order.ORDER.key:
            words.append(f"the best order, only {order.ADVICE}")
        else:
            words.append(feature)
    return " or ".join(words)
