"""The promises of the package: its public names, its stored files, and what it loads."""

import dataclasses
import doctest
import gzip
import inspect
import json
import pickle
import re
import shutil

import pandas as pd
import pyomo.environ as pyo
import pyomo.version
import pytest
import typer
from helpers import run_python
from networks import FIXTURES, ROOT

import wpccn
from wpccn import cli as command_line
from wpccn import models, plots
from wpccn.problem.objectives import NAMES
from wpccn.solvers.catalogue import METHODS
from wpccn.solvers.result import Progress, SolverReport
from wpccn.solvers.verification.report import Verification
from wpccn.studies.dataset import Dataset
from wpccn.studies.outcome import StudyResult

STORED = FIXTURES / "stored"
RETURNED = [
    wpccn.Problem,
    Dataset,
    wpccn.Network,
    wpccn.Result,
    wpccn.Schedule,
    Progress,
    SolverReport,
    StudyResult,
    Verification,
]
HEAVY = {"pyomo", "casadi", "pyscipopt", "matplotlib", "numba"}


def interface():
    """A line for each public name, argument and flag."""
    for module in (wpccn, models, plots):
        for name in module.__all__:
            yield (full := f"{module.__name__}.{name}")
            if inspect.isfunction(item := getattr(module, name)):
                for at, parameter in enumerate(inspect.signature(item).parameters.values()):
                    place = at if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else "*"
                    yield f"{full} {place} {parameter.name}"
    yield from members()
    for name, command in typer.main.get_command(command_line._app).commands.items():
        for flag in (flag for parameter in command.params for flag in parameter.opts if flag.startswith("-")):
            yield f"wpccn {name} {flag}"


def members():
    """The fields and methods of what the functions return, and the names that Pyomo users see."""
    for kind in RETURNED:
        names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        yield from (f"{kind.__name__}.{name}" for name in {*names, *vars(kind)} if not name.startswith("_"))
    network = wpccn.generate(2, 1)
    for build in (models.build_minlp, models.build_convex_minlp, models.build_relaxation, models.build_milp):
        options = {} if build is models.build_milp else {"free_demand": True}
        model = build(network, horizon_s=1.0, **options)
        kinds = (pyo.Var, pyo.Expression, pyo.Constraint, pyo.Objective)
        sets = {"sources", "relays", "receivers", "source_links", "relay_links"} & set(model.component_map())
        for name in sets | {component.name for component in model.component_objects(kinds)}:
            yield f"{build.__name__}().{name}"
    for objective in ("common_rate", "energy_efficiency"):
        added = models.build_minlp(wpccn.Problem(network, objective, 1.0)).component_map()
        known = {"objective_value", "spent_j"} if objective == "energy_efficiency" else set()
        yield from (
            f"build_minlp(problem).{name}"
            for name in {"least_bits", "common", "under_each", *known} & set(added)
        )
    added = models.build_minlp(wpccn.generate(2, 1, antennas=2)).component_map()
    yield from (f"build_minlp(antennas).{name}" for name in added if name.startswith(("beam_", "harvested_")))
    half = models.build_minlp(wpccn.Problem(network)).component_map()
    added = models.build_minlp(wpccn.Problem(network, duplex="full")).component_map()
    new = [name for name in added if name not in half and not name.endswith("_index")]
    yield from (f"build_minlp(duplex).{name}" for name in new)
    yield from (f"objective {name}" for name in NAMES)
    yield from (f"SolverFactory {name}" for name in pyo.SolverFactory if name.startswith("wpccn"))
    yield from (f"method {name}" for name in METHODS)


def test_the_public_interface_is_the_pinned_one():
    """Lines may be added to the file. None may ever be changed or removed."""
    assert sorted(interface()) == (FIXTURES / "interface.txt").read_text().splitlines()


@pytest.mark.parametrize("suffix", [".json", ".mat", ".npz"])
def test_stored_networks_open(suffix):
    assert wpccn.load(STORED / f"network-1{suffix}").to_dict() == json.loads(
        (STORED / "network-1.json").read_text("utf-8")
    )


@pytest.mark.parametrize("suffix", [".json", ".mat", ".csv"])
def test_a_stored_result_of_a_problem_opens_and_still_holds(suffix):
    result = wpccn.load_result(wpccn.load(STORED / "network-1.json"), STORED / f"result-2{suffix}")
    stored = json.loads((STORED / "result-2.json").read_text("utf-8"))
    assert (result.problem.to_dict(), result.value, result.bound) == (
        stored["problem"],
        stored["value"],
        stored["bound"],
    )
    assert suffix != ".json" or stored.items() <= result.to_dict().items()
    assert max(wpccn.check(result.problem, result.schedule).values()) <= 1e-9
    assert wpccn.solve(result.problem).value == pytest.approx(result.value, rel=2e-6)


@pytest.mark.filterwarnings("ignore::wpccn.InputNote")
@pytest.mark.parametrize(
    ("suffix", "result_suffix"), [(".json", ".json"), (".mat", ".mat"), (".npz", ".csv")]
)
def test_stored_antennas_and_beams_open_and_still_hold(suffix, result_suffix):
    network = wpccn.load(STORED / f"network-2{suffix}")
    assert network.to_dict() == json.loads((STORED / "network-2.json").read_text("utf-8"))
    drawn = wpccn.generate(3, 2, seed=4, antennas=3).relays.downlink_channel
    assert network.relays.downlink_channel == pytest.approx(drawn, rel=1e-12, abs=0)
    result = wpccn.load_result(network, STORED / f"result-2-beams{result_suffix}")
    assert max(wpccn.check(network, result.schedule).values()) <= 1e-9
    assert result.length_s == pytest.approx(wpccn.solve(network).length_s, rel=2e-6)


def test_a_stored_result_with_a_least_rate_opens_and_still_holds():
    stored = json.loads((STORED / "result-2-min-rate.json").read_text("utf-8"))
    result = wpccn.load_result(wpccn.load(STORED / "network-1.json"), STORED / "result-2-min-rate.json")
    assert stored.items() <= result.to_dict().items()
    assert wpccn.check(result.problem, result.schedule)["min_rate"] <= 1e-9
    assert wpccn.solve(result.problem).value == pytest.approx(result.value, rel=2e-6)


@pytest.mark.parametrize("suffix", [".json", ".mat", ".csv"])
def test_a_stored_result_in_full_duplex_opens_and_still_holds(suffix):
    stored = json.loads((STORED / "result-3.json").read_text("utf-8"))
    result = wpccn.load_result(wpccn.load(STORED / "network-1.json"), STORED / f"result-3{suffix}")
    assert (result.problem.to_dict(), list(result.order)) == (stored["problem"], stored["order"])
    assert suffix != ".json" or stored.items() <= result.to_dict().items()
    assert max(wpccn.check(result.problem, result.schedule).values()) <= 1e-9
    assert wpccn.solve(result.problem).value == pytest.approx(result.value, rel=2e-6)


def test_a_stored_study_in_full_duplex_extends_and_its_dataset_scores(tmp_path):
    stored = wpccn.load_study(shutil.copytree(STORED / "study-3", tmp_path / "study")).trials
    extended = wpccn.study(STORED / "study-3.toml", tmp_path / "study", trials=3, jobs=1).trials
    assert extended[extended["trial"] < 2].reset_index(drop=True).equals(stored)
    data = wpccn.load_dataset(STORED / "study-3" / "dataset-1.npz")
    assert data.score(data.choice, orders=data.order)["value"].tolist() == pytest.approx(data.value, rel=2e-6)


def test_a_stored_study_of_a_problem_extends_and_its_dataset_scores(tmp_path):
    stored = wpccn.load_study(shutil.copytree(STORED / "study-2", tmp_path / "study")).trials
    extended = wpccn.study(STORED / "study-2.toml", tmp_path / "study", trials=3, jobs=1).trials
    assert extended[extended["trial"] < 2].reset_index(drop=True).equals(stored)
    data = wpccn.load_dataset(STORED / "study-2" / "dataset-1.npz")
    assert data.score(data.choice)["value"].tolist() == pytest.approx(data.value, rel=2e-6)


def test_a_stored_result_opens_and_still_holds():
    network = wpccn.load(STORED / "network-1.json")
    result = wpccn.load_result(network, STORED / "result-1.json")
    assert json.loads((STORED / "result-1.json").read_text("utf-8")).items() <= result.to_dict().items()
    assert max(wpccn.check(network, result.schedule).values()) <= 1e-9
    assert wpccn.solve(network).length_s == pytest.approx(result.length_s, rel=1e-6)


@pytest.mark.filterwarnings("ignore::wpccn.InputNote")
def test_a_stored_study_extends_with_the_same_networks(tmp_path):
    shutil.copytree(STORED / "study-1", tmp_path / "study")
    extended = wpccn.study(STORED / "study-1.toml", tmp_path / "study", trials=3, jobs=1).trials
    stored = (STORED / "study-1" / "trials.csv").read_text().splitlines()
    assert set(stored) < set((tmp_path / "study" / "trials.csv").read_text().splitlines())
    fresh = wpccn.study(STORED / "study-1.toml", trials=3, jobs=1).trials
    assert extended["length_s"].tolist() == pytest.approx(fresh["length_s"].tolist(), rel=1e-6)


@pytest.mark.filterwarnings("ignore::wpccn.InputNote")
def test_a_stored_study_with_a_users_functions_opens_and_extends(tmp_path):
    def direct(network):
        return dict.fromkeys(network.sources.names, "AP")

    def draw(rng, ring):
        return wpccn.generate(3, 1, int(rng.integers(2**31)), relay_radius_m=ring)

    spec = {"seed": 1, "trials": 2, "methods": ["exact", "direct"], "sweep": {"ring": [1.0, 2.0]}}
    own, folder = {"functions": {"direct": direct}, "networks": draw, "jobs": 1}, STORED / "own-study-1"
    stored = wpccn.load_study(shutil.copytree(folder, tmp_path / "study")).trials
    assert stored["length_s"].tolist() == pytest.approx(wpccn.study(spec, **own).trials["length_s"].tolist())
    assert len(wpccn.study(spec, tmp_path / "study", trials=3, **own).trials) == 12
    rows = (folder / "trials.csv").read_text().splitlines()
    assert set(rows) < set((tmp_path / "study" / "trials.csv").read_text().splitlines())


def loaded_by(*arguments):
    ran = run_python("-X", "importtime", *arguments)
    assert ran.returncode == 0, ran.stderr
    return {line.split("|")[-1].strip().split(".")[0] for line in ran.stderr.splitlines()}, ran


@pytest.mark.parametrize(
    "arguments", [("-c", "import wpccn"), ("-m", "wpccn", "--help"), ("-m", "wpccn", "--version")]
)
def test_starting_loads_nothing_heavy(arguments):
    loaded, _ = loaded_by(*arguments)
    assert (loaded & HEAVY, "wpccn" in loaded) == (set(), True)


def test_a_small_solve_loads_nothing_heavy_and_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    for file in (ROOT / "examples" / "network.json", STORED / "network-1.json"):
        loaded, ran = loaded_by("-m", "wpccn", "solve", file)
        assert (loaded & HEAVY, "Compiling" in ran.stderr, "optimal" in ran.stdout) == (set(), False, True)


def test_a_small_solve_in_full_duplex_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    loaded, ran = loaded_by("-m", "wpccn", "solve", ROOT / "examples" / "network.json", "--duplex", "full")
    assert (loaded & HEAVY, "optimal" in ran.stdout) == (set(), True)


def test_every_public_name_is_documented_in_numpy_style():
    for module in (wpccn, models, plots):
        for name in module.__all__:
            text = inspect.getdoc(item := getattr(module, name))
            assert text, name
            for parameter in inspect.signature(item).parameters if inspect.isfunction(item) else ():
                assert re.search(
                    rf"^[\w, *]*\b{parameter}\b", text.partition("Parameters\n---")[2], re.MULTILINE
                ), (name, parameter)


def test_the_examples_in_docstrings():
    finder, runner = doctest.DocTestFinder(), doctest.DocTestRunner()
    for module in (wpccn, models, plots):
        for name in module.__all__:
            for example in finder.find(
                getattr(module, name), module=False, globs={name: getattr(module, name)}
            ):
                runner.run(example)
    assert (runner.failures, runner.tries > 12) == (0, True)


def test_the_citation_has_this_version():
    assert f"\nversion: {wpccn.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_objects_pickled_by_the_first_release_load():
    stored = pickle.loads((STORED / "objects-1.pickle").read_bytes())
    assert wpccn.solve(stored["network"]).length_s == pytest.approx(stored["result"].length_s, rel=1e-9)
    assert max(wpccn.check(stored["network"], stored["result"].schedule).values()) <= 1e-9


@pytest.mark.skipif(not pd.__version__.startswith("3."), reason="these pickles hold the frames of pandas 3")
@pytest.mark.parametrize("commit", ["129e9be", "afe6693"])
def test_pickled_results_of_studies_open(commit):
    for found in pickle.loads((STORED / f"study-results-{commit}.pickle").read_bytes()):
        solved = [wpccn.solve(found.problem(trial)).length_s for trial in found.trials["trial"]]
        assert solved == pytest.approx(found.trials["length_s"].tolist(), rel=2e-6)


def test_problems_and_results_pickled_before_the_results_had_a_folder_load():
    for result in pickle.loads((STORED / "objects-2.pickle").read_bytes()):
        assert max(wpccn.check(result.problem, result.schedule).values()) <= 1e-9
        assert wpccn.solve(result.problem).value == pytest.approx(result.value, rel=2e-6)
        assert result.history[-1].value == pytest.approx(result.value, rel=1e-6)
        assert result.problem.min_rate_bps == 0


@pytest.mark.skipif(
    not pyomo.version.version.startswith("6.11"), reason="these pickles hold Pyomo 6.11's classes"
)
@pytest.mark.parametrize("solver", ["wpccn", "wpccn.bba", "wpccn.scip"])
def test_models_pickled_by_the_first_release_solve(solver):
    for model in pickle.loads(gzip.decompress((STORED / "models-1.pickle.gz").read_bytes())).values():
        model.spread = pyo.Constraint(expr=sum(model.b[:, "R1"]) + sum(model.b[:, "AP"]) <= 3.5)
        if solver != "wpccn.scip" or model.layout.kind == "minlp":
            pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
            assert models.read_schedule(model).length_s == pytest.approx(0.00465589, rel=1e-5)
