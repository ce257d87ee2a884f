"""Files, folders and pickles of every kind, and what a release reads from them.

Earlier releases run this file too, so it uses public names alone. A sample that needs a later feature is
left out for them.

    python samples.py write FOLDER
    python samples.py read FOLDER OUT.json
"""

import inspect
import itertools
import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from scipy.io import savemat

import wpccn
from wpccn import models

RADIO = {
    "demand_bits": 256,
    "bandwidth_hz": 2e6,
    "noise_psd_dbm_per_hz": -110,
    "ap_power_w": 4,
    "max_power_w": 1e-3,
    "efficiency": 0.5,
}
GAINS = [
    "relay_gains",
    *(f"{kind}_{way}_gain" for kind in ("source", "relay") for way in ("downlink", "uplink")),
]
OF_THE_SEARCH = ("solve_time_s", "nodes", "history")  # which only JSON keeps
REALISATIONS = 7
BEGUN_TRIALS = 2
RESUMED_TRIALS = 4
PLACES = "name,role,x,y\nA,ap,0,0\nR,relay,2,0\nS,source,3,4\nT,source,1,2\n"

# Positions, and results as .mat and .csv, could be read from the same commit on.
HAS_OWN_CODE = "functions" in inspect.signature(wpccn.study).parameters
HAS_PROBLEMS = hasattr(wpccn, "Problem")
HAS_DUPLEX = HAS_PROBLEMS and "duplex" in inspect.signature(wpccn.Problem).parameters


def nearest(network):
    return dict.fromkeys(network.sources.names, network.relays.names[0])


def draw(rng):
    return wpccn.generate(3, 1, int(rng.integers(2**31)))


def capped(problem):
    model = models.build_minlp(problem)
    model.cap = pyo.Constraint(expr=sum(model.b[:, "R1"]) <= 1)
    return model


# The code that a study needs, by the study's name.
OWN_CODE = {
    "own": {"functions": {"nearest": nearest}, "networks": draw},
    "model": {"models": {"capped": capped}},
}

INPUT_READERS = {
    "networks/*": lambda path: wpccn.load(path).to_dict(),
    "tables/*": lambda path: wpccn.import_links(path, ap="0", relays=["R"], **RADIO).to_dict(),
    "places/*": lambda path: wpccn.generate(positions=path).to_dict(),
}


def write():
    for name in ("networks", "results", "tables", "places", "studies", "pickles"):
        Path(name).mkdir()
    write_inputs()
    write_networks_and_results()
    write_studies()
    write_stacks()


def pickled(name, item):
    Path(f"pickles/{name}.pickle").write_bytes(pickle.dumps(item))


def write_networks_and_results():
    networks = {
        "plain": wpccn.generate(3, 2, 1, max_demand_bits=90),
        "no_relay": wpccn.generate(1, 0, max_power_w=np.inf),
        "logistic": wpccn.generate(3, 1, saturation_w=3e-4, steepness_per_w=6000, threshold_w=2e-4),
    }
    flags = {name: {"length": []} for name in networks}
    if HAS_PROBLEMS:
        networks["antennas"] = wpccn.generate(2, 2, antennas=2)
        flags["antennas"] = {"length": []}
        flags["plain"]["rate"] = ["--objective", "sum_rate", "--battery-j", "1e-9"]
        problem = wpccn.Problem(networks["plain"], "common_rate", circuit_power_w=1e-6)
        pickled("problem", problem)
        pickled("result-of-problem", wpccn.solve(problem))
    if HAS_DUPLEX:
        flags["plain"]["duplex"] = ["--duplex", "full"]
    for name, network in networks.items():
        for suffix in (".json", ".mat", ".npz"):
            wpccn.save(network, f"networks/{name}{suffix}")
        for (kind, more), suffix in itertools.product(flags[name].items(), (".json", ".mat", ".csv")):
            solve = ["solve", f"networks/{name}.json", *more, "--out", f"results/{name}-{kind}{suffix}"]
            subprocess.run([sys.executable, "-m", "wpccn", *solve], check=True, capture_output=True)
        result = wpccn.solve(network)
        pickled(f"network-{name}", network)
        pickled(f"result-{name}", result)
        pickled(f"schedule-{name}", result.schedule)
    pickled("result-of-scip", wpccn.solve(networks["no_relay"], "scip"))
    pickled("verification", wpccn.verify(networks["no_relay"], ["scip"]))
    pickled("model", (models.build_minlp(networks["plain"]), "wpccn.bba"))
    pickled("convex-model", (models.build_convex_minlp(networks["plain"]), "wpccn.bonmin"))


def write_inputs():
    """Files from other tools, which a stricter reader might refuse. Those that this one reads are kept."""
    network = wpccn.generate(3, 1)
    arrays = {key: network.to_arrays()[key] for key in GAINS} | RADIO
    savemat("networks/spare-channel.mat", arrays | {"source_downlink_channel": np.full(3, 1e-2j)})
    savemat("networks/spare-loss.mat", arrays | {"source_uplink_path_loss_db": [40.0, 41.0, 42.0]})
    Path("places/near.csv").write_text(PLACES.replace("relay,2,", "relay,0.04,"))
    links = [(tx, rx) for tx in "0RST" for rx in "0RST" if tx != rx]
    gains_db = np.random.default_rng(0).uniform(-50, -35, len(links))
    sent_dbm = np.array([36.0 if tx == "0" else 0.0 for tx, _ in links])
    for column, values in {
        "loss": np.linspace(0, 0.3, len(links)),
        "rx_power_dbm": gains_db + sent_dbm,
    }.items():
        rows = [
            f"{tx},{rx},{gain},{own}\n" for (tx, rx), gain, own in zip(links, gains_db, values, strict=True)
        ]
        Path(f"tables/{column}.csv").write_text(f"tx,rx,gain_db,{column}\n" + "".join(rows))
    for pattern, reader in INPUT_READERS.items():
        for path in Path().glob(pattern):
            try:
                reader(path)
            except wpccn.InputError:
                path.unlink()


def begin(name, text):
    """Write a study's file and its folder."""
    Path(f"studies/{name}.toml").write_text(text)
    code = OWN_CODE.get(name, {})
    return wpccn.study(f"studies/{name}.toml", f"studies/{name}", trials=BEGUN_TRIALS, jobs=1, **code)


def write_studies():
    small = "dataset = true\n[scenario]\nsources = 3\n"
    studies = {"sweep": f'methods = ["exact", "htc"]\n{small}[sweep]\nmax_power_w = [1e-3, inf]\n'}
    if HAS_OWN_CODE:
        Path("studies/places.csv").write_text(PLACES)
        studies |= {"positions": '[scenario]\npositions = "places.csv"\n', "own": "seed = 1\n"}
    if HAS_PROBLEMS:
        studies["problem"] = f'{small}[problem]\nobjective = "sum_rate"\n'
        studies["antennas"] = f"{small}antennas = 2\n"
        studies["model"] = small
    if HAS_DUPLEX:
        studies["duplex"] = f'{small}[problem]\nduplex = "full"\n'
    for name, text in studies.items():
        pickled(f"study-{name}", begin(name, text))
    if HAS_PROBLEMS:
        pickled("dataset", wpccn.load_dataset("studies/problem/dataset.npz"))
    if Path("studies/model/dataset-capped.npz").exists():
        pickled("dataset-of-model", wpccn.load_dataset("studies/model/dataset-capped.npz"))


def write_stacks():
    """Those layouts that this release reads rightly."""
    steady = {"none": (), "relays": GAINS[3:], "sources": GAINS[1:3]}
    counts = [(1, 0), (1, 1), (1, 2), (3, 1), (3, 2)]
    scenario = "[scenario]\n" + "".join(f"{key} = {value}\n" for key, value in RADIO.items())
    for (sources, relays), axis, fixed, form, suffix in itertools.product(
        counts, ("first", "last"), steady, ("whole", "squeezed"), (".npz", ".mat")
    ):
        drawn = [wpccn.generate(sources, relays, trial=trial).to_arrays() for trial in range(REALISATIONS)]
        keys = [key for key in GAINS if drawn[0][key].size]
        truth = [{key: (drawn[0] if key in steady[fixed] else own)[key] for key in keys} for own in drawn]
        arrays = {key: np.stack([own[key] for own in truth], 0 if axis == "first" else -1) for key in keys}
        arrays |= {key: truth[0][key] for key in keys if key in steady[fixed]}
        if form == "squeezed":
            arrays = {key: own.squeeze() for key, own in arrays.items()}
        name = f"stack-{sources}x{relays}-{axis}-{fixed}-{form}-{suffix[1:]}"
        if suffix == ".mat":
            savemat(f"studies/{name}.mat", arrays)
        else:
            np.savez(f"studies/{name}.npz", **arrays)
        try:
            found = begin(name, f'{scenario}[stack]\nfile = "{name}{suffix}"\naxis = "{axis}"\n')
            second = found.network(1).to_arrays()
            is_right = all(np.array_equal(second[key], truth[1][key]) for key in keys)
        except wpccn.InputError:
            is_right = False
        if is_right:
            pickled("study-stack", found)
        else:
            Path(f"studies/{name}.toml").unlink()


def read():
    """By sample, what was read, or the error."""
    readers = INPUT_READERS | {
        "results/*": read_result,
        "studies/*.toml": read_study,
        "studies/*/dataset*.npz": read_dataset,
        "pickles/*": lambda path: facts_of(pickle.loads(path.read_bytes())),
    }
    facts = {}
    for pattern, reader in readers.items():
        for path in sorted(Path().glob(pattern)):
            try:
                facts[path.as_posix()] = reader(path)
            except Exception as error:
                facts[path.as_posix()] = {"error": f"{type(error).__name__}: {error}"}
    return facts


def read_result(path):
    network = wpccn.load(f"networks/{path.stem.partition('-')[0]}.json")
    if not HAS_OWN_CODE:  # its own JSON says what the other two must hold
        path = path.with_suffix(".json")
    document = wpccn.load_result(network, path).to_dict()
    return {key: value for key, value in document.items() if key not in OF_THE_SEARCH}


def read_study(path):
    """Its file in a new folder, and a copy of its own folder with more trials."""
    run = {"trials": RESUMED_TRIALS, "jobs": 1, **OWN_CODE.get(path.stem, {})}
    with tempfile.TemporaryDirectory() as scratch:
        rows = shutil.copytree(path.with_suffix(""), Path(scratch, "study")) / "trials.csv"
        before = set(rows.read_text().splitlines())
        resumed = wpccn.study(path, rows.parent, **run)
        if not before < set(rows.read_text().splitlines()):
            raise AssertionError("the earlier rows have changed")
        facts = {"resumed": facts_of(resumed), "anew": facts_of(wpccn.study(path, **run))}
    if hasattr(wpccn, "load_study"):
        facts["loaded"] = wpccn.load_study(path.with_suffix("")).trials["length_s"].tolist()
    return facts


def read_dataset(path):
    """The first releases wrote plain arrays, and had no reader of their own."""
    with np.load(path) as arrays:
        facts = {"choice": arrays["choice"].tolist()}
        if "dataset_format" in arrays:
            facts["loaded"] = facts_of(wpccn.load_dataset(path))
    return facts


def facts_of(item):
    """What a user would take from it, also by computing with it."""
    kind = type(item).__name__
    if kind in ("Network", "Problem"):
        return {"fields": item.to_dict(), "solved": wpccn.solve(item).to_dict()["status"]}
    if kind in ("Result", "Verification"):
        return item.to_dict()
    if kind == "Schedule":
        return {"assignment": item.assignment, "times": item.source_time_s.tolist(), "length": item.length_s}
    if kind == "StudyResult":
        swept = {
            key: item.trials[key][0] for key in item.trials.columns[: item.trials.columns.get_loc("trial")]
        }
        return {"lengths": item.trials["length_s"].tolist(), "network": item.network(1, **swept).to_dict()}
    if kind == "Dataset":
        scores = (
            item.score(item.variables, model=capped)
            if getattr(item, "variables", None)
            else item.score(item.choice)
        )
        return {"values": scores["value"].tolist(), "network": item.problem(1).network.to_dict()}
    model, solver = item
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    return {"assignment": models.read_assignment(model)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", wpccn.InputNote)
    command, folder, *out = sys.argv[1:]
    os.chdir(folder)
    if command == "write":
        write()
    else:
        Path(out[0]).write_text(json.dumps({"package": wpccn.__file__, "facts": read()}))
