"""A study's folder: which rows it holds, and adding to them."""

import csv
import itertools
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wpccn.formats.stack import Recorded
from wpccn.studies.batches import BatchOutput
from wpccn.studies.labels import Label, label_line, parse_labels
from wpccn.studies.manifest import edited_functions, read_manifest, stored_form, write_manifest
from wpccn.studies.plan import Plan
from wpccn.studies.table import Grid, TrialTable, parse
from wpccn.support import limits
from wpccn.support.errors import InputError, located, note, some
from wpccn.support.files import PathLike, locked, write_file, writing

_OUTPUTS = ("trials.csv", "summary.csv", "summary.png", "errors.txt", "dataset*.npz", "dataset-labels.jsonl")
EXPORT_SUFFIXES = (".mat", ".tex")


def folder_for(out: PathLike) -> Path:
    """A study that is asked for the file s.mat or s.tex keeps its rows in s.study, so that it can resume."""
    path = Path(out)
    is_file = path.suffix.lower() in EXPORT_SUFFIXES and not path.is_dir()
    return path.with_suffix(".study") if is_file else path


def read_rows(folder: Path, grid: Grid) -> tuple[TrialTable, bytes]:
    with located(folder / "trials.csv"):
        try:
            content = (folder / "trials.csv").read_bytes()
        except FileNotFoundError:
            content = b""
        except OSError as error:
            raise InputError(f"cannot read the file: {error.strerror}") from None
        return parse(content, grid), content


def recorded_stack(out: PathLike | None) -> Recorded | None:
    """None unless the folder was begun from a stack."""
    if out is None or not Path(out, "manifest.json").is_file():
        return None
    digest = read_manifest(Path(out))["study"].get("stack")
    if digest is None:
        return None
    with (
        suppress(OSError, csv.Error),
        Path(out, "trials.csv").open(encoding="utf-8", errors="replace") as lines,
    ):
        for row in csv.DictReader(line for line in lines if line.endswith("\n")):
            if assignment := row.get("assignment"):
                return Recorded(digest, len(assignment.split()))
    return Recorded(digest, None)


class Folder:
    """`trials.csv` grows by whole rows. Only its last can be cut short by a kill, and is then dropped."""

    def __init__(self, path: Path, plan: Plan) -> None:
        self.path, self._plan = path, plan
        self._trials = path / "trials.csv"
        self._errors = path / "errors.txt"
        self._labels = path / "dataset-labels.jsonl"

    def append(self, rows: BatchOutput) -> None:
        texts = {self._trials: rows.text, self._errors: "".join(rows.errors), self._labels: rows.labels}
        for path, text in texts.items():
            if text:
                with writing(path), open(path, "ab") as stream:
                    stream.write(text.encode(errors="replace"))

    def tidy(self) -> TrialTable:
        """Put the rows in order, and in our own form."""
        table, content = read_rows(self.path, self._plan.grid)
        if (text := table.text(self._plan.grid).encode()) != content:
            write_file(self._trials, text)
        return table

    def missing(self) -> NDArray[np.bool_]:
        """By point, trial and method: the rows that the plan asks for and the folder lacks.

        A dataset also lacks the variables of a model that was solved without one. Its first row is kept.
        """
        table = self.tidy()
        is_done = table.places[:, 1] < self._plan.trials
        is_model = np.array([method.is_model for method in self._plan.methods])[table.places[:, 2]]
        if self._plan.dataset and is_model.any():
            labelled = self.labels()
            is_unlabelled = [name is not None and name not in labelled for name in self._proven_names(table)]
            is_done &= ~(is_model & is_unlabelled)
        wanted = planned_rows(self._plan)
        wanted[tuple(table.places[is_done].T)] = False
        return wanted

    def labels(self) -> dict[str, Label]:
        """By the name of their row."""
        if not self._labels.exists():
            return {}
        with writing(self._labels), self._labels.open(encoding="utf-8", errors="replace") as lines:
            return parse_labels(lines)

    def tidy_labels(self) -> None:
        """Keep whole lines, and only those of proven rows: the others' solves may have changed since."""
        if self._labels.exists():
            proven = set(self._proven_names(self.tidy()))
            lines = [label_line(name, label) for name, label in self.labels().items() if name in proven]
            write_file(self._labels, "".join(lines))

    def _proven_names(self, table: TrialTable) -> list[str | None]:
        """None for a row that is not optimal."""
        cells = map(self._plan.grid.cut_at_status, table.lines)
        return [name if status == "optimal" else None for name, status, *_ in cells]

    def drop_errors(self) -> None:
        table, wanted = self.tidy(), planned_rows(self._plan)
        is_error = np.array([self._plan.grid.cut_at_status(line)[1] == "error" for line in table.lines], bool)
        is_error &= table.places[:, 1] < self._plan.trials
        is_error[is_error] = wanted[tuple(table.places[is_error].T)]
        self._drop(table, is_error)

    def set_aside(self, method: str) -> None:
        """Move a method's rows to a file of their own, so that it runs again from the start."""
        table, grid = self.tidy(), self._plan.grid
        stale = table.places[:, 2] == grid.methods.index(method)
        if stale.any():
            kept = next(p for n in itertools.count(1) if not (p := self.path / f"earlier-{n}.csv").exists())
            write_file(kept, table.only(stale).text(grid))
            self._drop(table, stale)
            note(
                f"the function {method} has been edited, so it runs again on every trial; "
                f"its earlier rows are in {kept}"
            )

    def _drop(self, table: TrialTable, dropped: NDArray[np.bool_]) -> None:
        write_file(self._trials, table.only(~dropped).text(self._plan.grid))
        if self._errors.exists():
            gone = {self._plan.grid.cut_at_status(line)[0] for line in table.only(dropped).lines}
            with writing(self._errors):
                lines = self._errors.read_text("utf-8", "replace").splitlines(keepends=True)
                kept = [line for line in lines if line.partition(": ")[0] not in gone]
                write_file(self._errors, "".join(kept)) if kept else self._errors.unlink()


def planned_rows(plan: Plan) -> NDArray[np.bool_]:
    wanted = np.zeros((len(plan.points), plan.trials, len(plan.methods)), np.bool_)
    sources = np.array([point.sources for point in plan.points])
    for index, method in enumerate(plan.methods):
        wanted[sources <= (method.max_sources or limits.SOURCES), : method.trials, index] = True
    return wanted


@contextmanager
def open_folder(out: PathLike, plan: Plan) -> Iterator[Folder]:
    """The folder for this study alone: new, or left by an earlier run of the same study or a part of it."""
    path = Path(out)
    with ExitStack() as stack:
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(locked(path, waits=False))
            except BlockingIOError:
                raise InputError(f"{path} is in use by a study that is still running") from None
        folder, study, manifest = Folder(path, plan), stored_form(plan.identity), None
        if (path / "manifest.json").exists():
            manifest = read_manifest(path)
            for method in edited_functions(path, manifest["study"], study):
                folder.set_aside(method)  # before the manifest names the new code
        elif found := [entry.name for pattern in _OUTPUTS for entry in path.glob(pattern)]:
            raise InputError(
                f"{path} holds {some(found)} but no manifest.json, so it is not this study's folder"
            )
        folder.tidy_labels()
        write_manifest(path, manifest, study, plan.trials)
        yield folder
