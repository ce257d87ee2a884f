"""A study's summary as a LaTeX table: a row for each point, and a column for each method."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from wpccn.solvers.catalogue import TITLES
from wpccn.solvers.comparison.gaps import has_values
from wpccn.solvers.comparison.statistic import statistic_of, swept_keys
from wpccn.solvers.comparison.trial_counts import trial_counts
from wpccn.solvers.comparison.wording import PREFIXED_UNITS, heading, is_number, name_of, value_text
from wpccn.support.errors import InputError, brief
from wpccn.support.latex import escaped, with_formulas
from wpccn.support.units import prefixed

Labels = Mapping[Any, str]

_MOST_DIGITS = 15
# Gaps between two proofs of one optimum are rounding errors, and print as 0.
_GAP_DECIMALS = 3
_NO_VALUE = "--"
_FEWER_TRIALS = r"$^\dagger$"
_UNPROVEN = r"$^\ddagger$"


def latex_tables(summary: pd.DataFrame, statistic: str, labels: Labels, digits: int) -> str:
    """Values of different objectives cannot share a unit, so each objective then has a table."""
    swept_keys(summary)
    if not isinstance(digits, int) or not 1 <= digits <= _MOST_DIGITS:
        raise InputError(f"digits must be a whole number from 1 to {_MOST_DIGITS}, not {brief(digits)}")
    summary = summary.reset_index(drop=True)
    parts = [summary]
    if statistic in ("median", "mean") and has_values(summary):
        parts = [rows for _, rows in summary.groupby("measure", sort=False)]
    return "\n".join(_table(rows, statistic, labels, digits) for rows in parts)


def _table(summary: pd.DataFrame, name: str, labels: Labels, digits: int) -> str:
    title, cells = _title_and_cells(summary, name, digits)
    marks, footnotes = _marks_and_footnotes(summary)
    cells += marks
    methods = list(summary["method"].unique())
    # The first key changes fastest, so that each block of rows is a set of the figure's curves.
    keys = swept_keys(summary)
    keys = keys[1:] + keys[:1]
    columns = [_key_column(summary[key], key, labels) for key in keys]

    title = with_formulas(labels[name]) if name in labels else escaped(title)
    lines = [
        rf"\begin{{tabular}}{{{'c' * len(keys)}{'r' * len(methods)}}}",
        r"\hline",
        _row([""] * len(keys) + [rf"\multicolumn{{{len(methods)}}}{{c}}{{{title}}}"]),
        _row([header for header, _ in columns] + [_method_title(method, labels) for method in methods]),
        r"\hline",
    ]
    for _, block in _groups(summary, keys[:-1]):
        for number, (values, rows) in enumerate(_groups(block, keys)):
            settings = [texts[value] for (_, texts), value in zip(columns, values, strict=True)]
            if number:
                settings[:-1] = [""] * (len(keys) - 1)
            found = dict(zip(rows["method"], cells[rows.index], strict=True))
            lines.append(_row(settings + [found.get(method, _NO_VALUE) for method in methods]))
        lines.append(r"\hline")
    for footnote in footnotes:
        lines.append(_row([rf"\multicolumn{{{len(keys) + len(methods)}}}{{l}}{{\scriptsize {footnote}}}"]))
    return "\n".join([*lines, r"\end{tabular}", ""])


def _groups(rows: pd.DataFrame, keys: list[str]) -> Any:
    return rows.groupby(keys, sort=False) if keys else [((), rows)]


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _title_and_cells(summary: pd.DataFrame, name: str, digits: int) -> tuple[str, pd.Series]:
    statistic = statistic_of(summary, name)
    values = statistic.factor * summary[statistic.columns[0]]
    if statistic.is_gap:
        unit = statistic.unit
        values = values.round(_GAP_DECIMALS)
    else:
        size, unit = prefixed(values[values > 0].median(), statistic.unit)
        values /= size
    return heading(statistic.name, unit), values.map(lambda value: _number(value, digits))


def _number(value: float, digits: int) -> str:
    """To these significant digits, but with all of an integer part of up to six."""
    if math.isnan(value):
        return _NO_VALUE
    if math.isinf(value) or value == 0:
        return escaped(value_text(value + 0.0))
    mantissa, exponent_text = f"{value:.{digits - 1}e}".split("e")
    exponent = int(exponent_text)
    if not -3 <= exponent < 6:
        return rf"${mantissa} \times 10^{{{exponent}}}$"
    return f"{value:.{max(digits - 1 - exponent, 0)}f}".replace("-", "$-$")


def _marks_and_footnotes(summary: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """A figure that rests on fewer trials, or on unproven ones, says so where no copy can lose it."""
    counts = trial_counts(summary)
    most = summary["trials"].max()
    has_fewer = summary["trials"] - counts["infeasible"] - counts["failed"] < most
    has_unproven = counts["unproven"] > 0
    footnotes = []
    if has_fewer.any():
        causes = [f"{counts[kind].sum():,} {kind}" for kind in ("infeasible", "failed") if counts[kind].any()]
        in_all = f" ({' and '.join(causes)} in all)" if causes else ""
        footnotes.append(f"{_FEWER_TRIALS}Fewer than {most:,} trials{in_all}.")
    if has_unproven.any():
        footnotes.append(f"{_UNPROVEN}Not every solve is proven ({counts['unproven'].sum():,} in all).")
    marks = has_fewer.map({True: _FEWER_TRIALS, False: ""}) + has_unproven.map({True: _UNPROVEN, False: ""})
    return marks, footnotes


def _key_column(column: pd.Series, key: str, labels: Labels) -> tuple[str, dict[Any, str]]:
    """The header, and the text of each value. Under a user's header, the numbers keep the key's own unit."""
    name, symbol, unit = name_of(key)
    values = column.unique().tolist()
    numbers = [abs(value) for value in values if is_number(value) and math.isfinite(value)]
    size = 1.0
    if unit in PREFIXED_UNITS and key not in labels and all(map(is_number, values)):
        size, unit = prefixed(max(numbers, default=0), unit)

    texts = {}
    for value in values:
        if isinstance(value, str) and value in labels:
            texts[value] = with_formulas(labels[value])
        else:
            texts[value] = escaped(value_text(value / size if is_number(value) else value))
    if key in labels:
        return with_formulas(labels[key]), texts
    header = f"${symbol}$" if symbol else escaped(heading(name))
    return (f"{header} ({escaped(unit)})" if unit else header), texts


def _method_title(method: str, labels: Labels) -> str:
    return with_formulas(labels[method]) if method in labels else escaped(TITLES.get(method, method))
