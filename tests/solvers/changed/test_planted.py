"""Every accepted form in every place where it can stand, in models whose solution is planted."""

import os

import planted
import pytest
from forms import FORMS
from helpers import how_many

MODELS = int(os.environ.get("WPCCN_TEST_PLANTED", how_many(60, 120)))


def require_right(outcomes):
    assert not {key: (found.fault, found.story) for key, found in outcomes.items() if found.fault}
    convex = [found for found in outcomes.values() if found.is_convex]
    unproven = [found.story for found in convex if found.condition != "optimal"]
    assert convex
    assert len(unproven) <= 0.01 * len(convex), unproven


@pytest.mark.parametrize("place", planted.PLACES)
def test_each_form_is_proven_in_each_place(place):
    names = [name for name in FORMS if place in planted.places_of(name)]
    first = 100 * planted.PLACES.index(place)
    require_right({name: planted.outcome(seed, name, place) for seed, name in enumerate(names, first)})


@pytest.mark.parametrize("part", range(2))
def test_forms_together_get_no_false_claim(part):
    require_right({seed: planted.outcome(seed) for seed in range(part, MODELS, 2)})
