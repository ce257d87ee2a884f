"""One contract for every method and builder, over the tables of objectives and options.

A new objective, option, engine or builder is tested here by being in its table. The outside solvers take a
second or more for each case, so they get a sample. WPCCN_TEST_THOROUGH=1 gives them every case.
"""

import itertools
import math
import zlib
from dataclasses import replace
from functools import cache

import pyomo.environ as pyo
import pytest
from helpers import IS_THOROUGH
from networks import changed
from runs import result_by, run_for

import wpccn
from wpccn import models
from wpccn.models.catalogue import BUILDERS
from wpccn.problem.checker import cost_of, passes
from wpccn.problem.definition import gap_scale, goal_of
from wpccn.problem.features import features_of
from wpccn.problem.fields import OPTIONS
from wpccn.problem.objectives import NAMES, objective_named
from wpccn.problem.options import no_terms
from wpccn.solvers.backends.programs import is_installed
from wpccn.solvers.catalogue import METHODS, OUTSIDE_SOLVERS, PROVING, SCHEDULERS, unhandled_by
from wpccn.solvers.general.scheduling import schedule_under

# One source does best through the relay, and the other directly.
NETWORK = wpccn.generate(2, 1, seed=2)
WITH_ANTENNAS = wpccn.generate(2, 1, seed=2, antennas=2)
# In full duplex, its relay should send before the second source.
OUT_OF_ORDER = wpccn.generate(2, 1, seed=0)
BY_KEY = {option.key: option for option in OPTIONS}
# Optimal beams are no value of an option, but they are a feature, and meet every option as one.
BEAMS = "beams"
OUTSIDE_SHARE = 1 if IS_THOROUGH else 12
TOLERANCE = 1e-5
BINDING = 0.02


@cache
def reference(problem):
    return wpccn.solve(problem, "enumerate" if "order" in features_of(problem) else "oa")


def with_options(problem, values):
    """With what the options need, and in the given order where the best one is refused."""
    for key in values:
        values = BY_KEY[key].needs | values
    try:
        return replace(problem, **values)
    except wpccn.InputError as error:
        if "the best order" not in str(error):
            raise
    return replace(problem, **values | {"order": "given"})


def without_option(problem, key):
    """The plain problem, with what the option needs."""
    return with_options(base(problem.objective, problem.network), BY_KEY[key].needs)


@cache
def base(objective, network):
    horizon_s = 3 * wpccn.solve(network).length_s
    return wpccn.Problem(network, objective, None if objective == "length" else horizon_s)


def effect(problem, key, value):
    """Whether a value does "nothing" to the optimum, "binds", goes "too far", or is "refused"."""
    try:
        result = reference(with_options(problem, {key: value}))
    except wpccn.InputError:
        return "refused"
    if result.status != "optimal":
        return "too far"
    before = reference(with_options(problem, BY_KEY[key].needs)).value
    if before is None:
        return "too far"
    scale = goal_of(problem).gap_floor(problem) or abs(before)
    change = abs(result.value - before) / scale
    return "nothing" if change < BINDING else "binds" if change < 0.7 else "too far"


def bisected(problem, key):
    """A number at which the option binds. Its effect grows towards one end of the range."""

    def number(exponent):
        return 10 * (exponent - 14) if key.endswith("_db") else 10**exponent

    idle, far = (-14.0, 14.0) if effect(problem, key, number(-14)) == "nothing" else (14.0, -14.0)
    for _ in range(12):
        middle = (idle + far) / 2
        match effect(problem, key, number(middle)):
            case "binds":
                return number(middle)
            case "nothing":
                idle = middle
            case _:
                far = middle
    return None


@cache
def binding_value(objective, key):
    """The network on which the option changes the objective's optimum, and a value that does so; or None."""
    option = BY_KEY[key]
    if not option.is_for(objective_named(objective)):
        return None
    if option.choices:
        for network, value in itertools.product((NETWORK, WITH_ANTENNAS, OUT_OF_ORDER), option.choices):
            if effect(base(objective, network), key, value) in ("binds", "too far"):
                return network, value
        return None
    problem = base(objective, NETWORK)
    try:
        with_options(problem, {key: -1.0 if key.endswith("_db") else 1.0})
    except wpccn.InputError:  # it takes no single number
        return NETWORK, {"S1": 0.5, "S2": 3.0}
    value = bisected(problem, key)
    return None if value is None else (NETWORK, value)


def problem_with(objective, keys):
    """The problem with these options at their binding values, or None if one of them has none."""
    found = {key: binding_value(objective, key) for key in keys if key != BEAMS}
    if None in found.values():
        return None
    has_antennas = BEAMS in keys or any(network is WITH_ANTENNAS for network, _ in found.values())
    is_out_of_order = any(network is OUT_OF_ORDER for network, _ in found.values())
    problem = base(objective, WITH_ANTENNAS if has_antennas else OUT_OF_ORDER if is_out_of_order else NETWORK)
    values = {key: value for key, (_, value) in found.items()}
    if has_antennas and any(key == "duplex" or BY_KEY[key].needs for key in values):
        values["beamforming"] = "isotropic"  # full duplex refuses optimal beams
    return with_options(problem, values)


def cases():
    for objective in NAMES:
        keys = [BEAMS, *(option.key for option in OPTIONS if option.is_for(objective_named(objective)))]
        for count in range(3):
            for chosen in itertools.combinations(keys, count):
                yield pytest.param(objective, chosen, id="-".join([objective, *chosen]))


def answer_or_refusal(call, is_handled):
    """What is not declared must be refused, with the cause. What is declared must not."""
    if is_handled:
        return call()
    with pytest.raises(wpccn.InputError, match="cannot take"):
        call()
    return None


def method_faults(problem, methods):
    best = reference(problem)
    if best.status not in ("optimal", "infeasible"):
        yield f"oa ends with {best}"
        return
    sense = goal_of(problem).sense
    optimum = math.inf if best.value is None else sense * best.value
    room = TOLERANCE * gap_scale(problem, best.value or 0.0)
    costs = {}
    for method in methods:
        is_outside = method in OUTSIDE_SOLVERS
        result = answer_or_refusal(
            lambda method=method, limit=2 if is_outside else None: wpccn.solve(problem, method, 1e-6, limit),
            not unhandled_by(method, features_of(problem)),
        )
        if result is None:
            continue
        costs[method] = cost = math.inf if result.value is None else sense * result.value
        if result.schedule is not None and not passes(problem, result.schedule):
            yield f"{method} returns a schedule that fails the checker"
        if cost < optimum - room:
            yield f"{method} beats oa: {result}, {best}"
        if result.bound is not None and sense * result.bound > optimum + room:
            yield f"{method} has a bound beyond the optimum: {result}, {best}"
        if result.status == "infeasible" and best.status != "infeasible":
            yield f"{method} calls a problem infeasible that has a schedule"
        if result.status == "error" and not is_outside:
            yield f"{method} fails: {result}"
        if method in PROVING and not is_outside and result.status != best.status:
            yield f"{method} proves nothing: {result}, {best}"
    if costs.get("exact", -math.inf) > costs.get("direct", math.inf) + room:
        yield "exact is worse than direct"


def scheduler_faults(problem):
    """Each scheduler that takes the problem gives the best relays the optimum, or no schedule at all."""
    best = reference(problem)
    if best.schedule is None:
        return
    run = run_for(problem)
    optimum = cost_of(problem, best.schedule)
    room = TOLERANCE * gap_scale(problem, optimum)
    for scheduler in SCHEDULERS:
        if scheduler.takes(run.problem, run.features):
            found = scheduler.function(run.problem, run.table, best.schedule.choice, run.clock)
            cost = found.cost
            if found.covariance_w is not None:
                cost = schedule_under(run.problem, found.covariance_w, best.schedule.choice, run.clock).cost
            if found.bound > optimum + room or (cost < math.inf and abs(cost - optimum) > room):
                yield f"{scheduler.home} has {cost} and the bound {found.bound}, for {optimum}"
    given = wpccn.schedule(problem, best.schedule.choice)
    if given.value is None or abs(given.value - best.value) > room:
        yield f"the best relays get {given}, for {best}"


def builder_faults(problem):
    best = reference(problem)
    choice = [0] * len(problem.network.sources) if best.schedule is None else best.schedule.choice
    for name, handled in BUILDERS.items():
        arguments = (problem, choice) if name == "build_scheduling" else (problem,)
        model = answer_or_refusal(
            lambda name=name, arguments=arguments: getattr(models, name)(*arguments),
            features_of(problem) <= handled,
        )
        if model is None or name in ("build_relaxation", "build_milp"):  # those two only bound the optimum
            continue
        ending = pyo.SolverFactory("wpccn").solve(model).solver.termination_condition
        if ending != best.status:
            yield f"{name} is {ending}, where oa is {best.status}"
        elif ending == "optimal":
            value = pyo.value(model.objective_value)
            if abs(value - best.value) > TOLERANCE * gap_scale(problem, best.value):
                yield f"{name} has the optimum {value}, and oa has {best.value}"


def checker_faults(problem, without):
    """The checker must not let the best schedule of either problem beat the other's optimum."""
    for one, other in ((problem, without), (without, problem)):
        schedule = reference(one).schedule
        optimum = reference(other).schedule
        if schedule is None or optimum is None or not passes(other, schedule):
            continue
        least = cost_of(other, optimum)
        if cost_of(other, schedule) < least - TOLERANCE * gap_scale(other, least):
            yield f"the checker passes a schedule that beats the optimum of {other}"


def faults(problem, methods, without=None):
    without = without or base(problem.objective, problem.network)
    yield from method_faults(problem, methods)
    yield from checker_faults(problem, without)
    yield from scheduler_faults(problem)
    yield from builder_faults(problem)


@pytest.mark.parametrize(("objective", "keys"), list(cases()))
def test_every_method_and_builder_is_right_or_refuses(objective, keys):
    problem = problem_with(objective, keys)
    if problem is None:  # such as a horizon on the length, which it meets or makes infeasible
        problem = base(objective, NETWORK)
        problem = replace(problem, horizon_s=0.9 * reference(problem).length_s)
    methods = [name for name in METHODS if name not in OUTSIDE_SOLVERS]
    if zlib.crc32(repr((objective, keys)).encode()) % OUTSIDE_SHARE == 0:
        methods += [name for name in OUTSIDE_SOLVERS if name != "couenne" or is_installed(name)]
    assert not list(faults(problem, methods))


def bound_problem(key):
    """A problem in which the option binds, and which has a conic program."""
    problems = (problem_with(objective, (key,)) for objective in ("length", "energy", *NAMES))
    problem = next((problem for problem in problems if problem and "order" not in features_of(problem)), None)
    assert problem is not None, f"{key} changes no optimum: are its terms in the conic program?"
    return problem


@pytest.mark.parametrize(
    ("key", "statement"),
    [
        (option.key, statement)
        for option in OPTIONS
        for statement in ("formulate", "express", "check")
        if getattr(option, statement) not in (None, no_terms)
    ],
)
def test_the_contract_fails_without_any_one_statement_of_an_option(key, statement, monkeypatch):
    problem = bound_problem(key)
    without = without_option(problem, key)

    def hold_to_the_contract():
        assert effect(without, key, getattr(problem, key)) != "nothing"
        assert not list(faults(problem, ["exact"], without))
        assert not list(faults(without, ["exact"]))

    hold_to_the_contract()
    monkeypatch.setattr(getattr(BY_KEY[key], statement), "__code__", no_terms.__code__)
    monkeypatch.setitem(globals(), "reference", cache(reference.__wrapped__))
    with pytest.raises(AssertionError):
        hold_to_the_contract()


@pytest.mark.parametrize("key", BY_KEY)
def test_an_option_is_a_restriction_only_if_its_schedules_need_no_option(key):
    """HTC and the table of routes rely on that declaration."""
    problem = bound_problem(key)
    without = without_option(problem, key)
    schedule = reference(problem).schedule
    is_loosened = not passes(without, schedule) or cost_of(without, schedule) != cost_of(problem, schedule)
    assert not (BY_KEY[key].is_restriction and is_loosened)


@pytest.mark.parametrize("key", BY_KEY)
def test_an_option_where_a_source_harvests_nothing(key):
    """Whatever feeds such a source, the methods must agree on whether it can send."""
    problem = bound_problem(key)
    if problem.network.antennas == 1:
        downlink = problem.network.sources.downlink_gain * [0, 1]
        problem = replace(problem, network=changed(problem.network, source_downlink_gain=downlink))
    assert not list(method_faults(problem, ["exact", "enumerate", "rstma", "direct", "htc"]))


def test_a_bound_that_a_checked_schedule_beats_proves_nothing():
    """So it would be for an engine that takes an option which it does not know."""
    run = run_for(NETWORK)

    def too_sure(run):
        run.bound = 1.01 * run.offer(run.strongest)

    result = result_by(too_sure, run)
    assert (result.status, result.bound, "beats" in result.message) == ("feasible", None, True)
