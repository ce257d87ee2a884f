"""Stacks of gains with axes of length 1 missing or added, and the folders that were begun from them."""

import hashlib
import itertools
import json
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from array_files import RADIO, in_cells, saved
from networks import FIXTURES

import wpccn
from wpccn import InputError, InputNote
from wpccn.formats.stack import read_stack
from wpccn.formats.stack_readings import Declared
from wpccn.network.arrays import GAINS

pytestmark = pytest.mark.filterwarnings("ignore::wpccn.InputNote")

FORMS = {
    "whole": np.stack,
    "squeezed": lambda arrays, axis: np.stack(arrays, axis).squeeze(),
    "with more axes": lambda arrays, axis: np.stack(arrays, axis)[None, ..., None],
    "cells": lambda arrays, axis: in_cells(arrays),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_stack_of_any_shape_comes_back_or_shows_its_other_readings(form, tmp_path):
    random, unaided = np.random.default_rng(1), []
    for n, k, count, axis in itertools.product((1, 2, 3), (0, 1, 2, 3), (1, 2, 3, 5), (0, -1)):
        if count == 1 and form != "whole":  # with no axis of its own, one realisation is a network
            continue
        drawn = [wpccn.generate(n, k, 1, trial=trial).to_arrays() for trial in range(count)]
        keys = [key for key in GAINS if np.size(drawn[0][key])]
        varying = keys if random.random() < 0.6 else random.choice(keys, 2, replace=False).tolist()
        truth = [{key: (own if key in varying else drawn[0])[key] for key in keys} for own in drawn]
        arrays = truth[0] | {key: FORMS[form]([own[key] for own in truth], axis) for key in varying}
        suffix = (
            ".mat"
            if form == "cells"
            else ".h5"
            if random.random() < 0.02
            else random.choice([".mat", ".npz"])
        )
        path = saved(
            tmp_path / f"stack{suffix}",
            arrays | RADIO | {"efficiency": 0.5},
            oned_as=random.choice(["row", "column"]),
        )
        way = "last" if axis else "first"
        for said in (Declared(), Declared(way), Declared(way, n, k)):
            case = (n, k, count, said, suffix, varying)
            try:
                with warnings.catch_warnings(record=True, action="always") as notes:
                    stack, _ = read_stack(path, said, False, {}, {})
            except InputError as error:
                assert "ambiguous" in str(error) and said.sources is None, (case, error)
                continue
            found = [stack.network(trial).to_arrays() for trial in range(len(stack))]
            if len(found) == count and all(
                np.array_equal(a[key], b[key]) for a, b in zip(found, truth, strict=True) for key in keys
            ):
                unaided.append(said.sources is None)
                break
            assert said.sources is None, case
            assert f"may as well be {count} realisation" in str(notes[0].message), case
    assert np.mean(unaided) > 0.6


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_cells_as_octave_saves_them(tmp_path):
    script = "source_downlink_gain = {[1 2 3] * 1e-4, [4; 5; 6] * 1e-4}; source_uplink_gain = [1 1 1] * 1e-4;"
    saves = "".join(f"save -{form} {form}.mat;" for form in ("text", "v7", "hdf5"))
    subprocess.run(["octave", "-q", "--eval", script + saves], cwd=tmp_path, check=True, capture_output=True)
    for form in ("text", "v7", "hdf5"):
        stack, _ = read_stack(tmp_path / f"{form}.mat", Declared(), False, RADIO | {"efficiency": 1}, {})
        assert stack.varying["source_downlink_gain"] == pytest.approx(1e-4 * np.arange(1, 7).reshape(2, 3))


def stack_study(path, **declared):
    stack = {"file": str(path), **declared}
    return {"methods": ["exact"], "scenario": RADIO | {"efficiency": 0.5}, "stack": stack}


@pytest.mark.parametrize("axis", ["first", "last"])
@pytest.mark.parametrize(
    ("shapes", "counts"),
    [
        ([(5, 12), (5, 12), (), (), (5, 12)], (5, 1)),
        ([(5, 12), (5, 12), (1, 12), (1, 12), (5, 12)], (5, 1)),
        ([(1, 12), (1, 12), (2, 12), (2, 12), (2, 12)], (1, 2)),
        ([(), (), (2, 12), (2, 12), (2, 12)], (1, 2)),
        ([(1, 12), (1, 12), (2,), (2,), (1, 2, 12)], (1, 2)),
    ],
)
def test_one_source_or_relay_is_no_sign_of_as_many_as_realisations(shapes, counts, axis, tmp_path):
    random = np.random.default_rng(0)
    keys = [*GAINS[1:], "relay_gains"]
    arrays = {key: random.uniform(1e-5, 1e-4, shape) for key, shape in zip(keys, shapes, strict=True)}
    if axis == "first":
        arrays = {key: np.moveaxis(own, -1, 0) if own.ndim > 1 else own for key, own in arrays.items()}
    stack, _ = read_stack(
        saved(tmp_path / "h.npz", arrays), Declared(axis), False, RADIO | {"efficiency": 1}, {}
    )
    assert (len(stack), stack.with_parameters(RADIO | {"efficiency": 1}).network(11).relay_gains.shape) == (
        12,
        counts,
    )


def test_a_begun_folder_resumes_with_its_rows_unchanged(tmp_path):
    folder = shutil.copytree(FIXTURES / "channels" / "one-relay-begun", tmp_path / "begun")
    rows, manifest = ((folder / name).read_text() for name in ("trials.csv", "manifest.json"))
    file = FIXTURES / "channels" / "one-relay.npz"
    with pytest.warns(InputNote, match=r"1 relay \(relays = 1\), but may as well be .* 12 relays"):
        wpccn.study(stack_study(file, axis="last"), folder, trials=6, jobs=1)
    for declared in ({"relays": 1, "sources": 5}, {"axes": ["sources", "trials"], "relays": 1}):
        resumed = wpccn.study(stack_study(file, **declared), folder, jobs=1).trials
    assert (folder / "trials.csv").read_text().startswith(rows)
    assert json.loads((folder / "manifest.json").read_text())["study"] == json.loads(manifest)["study"]
    fresh = wpccn.study(stack_study(file, axis="last", relays=1), jobs=1).trials
    assert resumed["length_s"].tolist() == pytest.approx(fresh["length_s"].tolist(), rel=1e-6)
    with pytest.raises(
        InputError, match="was begun with these arrays as 12 realisations of 5 sources and 1 "
    ):
        wpccn.study(stack_study(file, relays=12), folder, jobs=1)


def test_a_folder_keeps_its_reading_where_the_study_no_longer_says_it(tmp_path):
    file = FIXTURES / "awkward" / "one-source.mat"
    wpccn.study(stack_study(file, axis="first", sources=6), tmp_path, trials=2, jobs=1)
    assert len(wpccn.study(stack_study(file), tmp_path, jobs=1).network(5).sources) == 6
    with pytest.raises(InputError, match="use a new folder"):  # the same bytes in the same order
        wpccn.study(stack_study(file, axis="first", sources=1), tmp_path, jobs=1)


@pytest.mark.parametrize(("sources", "trials"), [(5, 1), (1, 5)])
def test_the_rows_tell_apart_readings_that_share_an_older_digest(sources, trials, tmp_path):
    arrays = dict.fromkeys(GAINS[1:3], np.linspace(1e-5, 1e-4, 5)[:, None])
    path = saved(tmp_path / "h.npz", arrays)
    wpccn.study(stack_study(path, sources=sources), tmp_path / "out", trials=1, jobs=1)
    manifest = json.loads((tmp_path / "out" / "manifest.json").read_text())
    without_counts = b"".join(key.encode() + values.tobytes() for key, values in arrays.items())
    manifest["study"]["stack"] = hashlib.sha256(without_counts).hexdigest()
    (tmp_path / "out" / "manifest.json").write_text(json.dumps(manifest))
    resumed = wpccn.study(stack_study(path), tmp_path / "out", jobs=1)
    assert (len(resumed.network(0).sources), len(resumed.trials)) == (sources, trials)


def test_a_folder_refuses_other_gains(tmp_path):
    folder = shutil.copytree(FIXTURES / "channels" / "one-relay-begun", tmp_path / "begun")
    arrays = dict(np.load(FIXTURES / "channels" / "one-relay.npz")) | {"relay_uplink_gain": 1e-4}
    with pytest.raises(InputError, match="differs in stack"):
        wpccn.study(stack_study(saved(tmp_path / "h.npz", arrays), axis="last"), folder, jobs=1)


def test_a_stack_with_every_axis_gets_no_note(tmp_path):
    for sources, relays in itertools.product((1, 3), (0, 1, 2)):
        drawn = [wpccn.generate(sources, relays, trial=trial).to_arrays() for trial in range(7)]
        arrays = {key: np.stack([own[key] for own in drawn]) for key in GAINS if drawn[0][key].size}
        with warnings.catch_warnings(action="error"):
            read_stack(
                saved(tmp_path / "h.npz", arrays), Declared("first"), False, RADIO | {"efficiency": 1}, {}
            )
