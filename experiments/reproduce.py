"""Every figure of the paper, and a table of its claims beside our values. A stopped run resumes."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from paper import claims, fig3, fig4, fig6

import wpccn
from wpccn.plots import plot_gaps, plot_sweep, save
from wpccn.plots.canvas import new_axes, styled
from wpccn.plots.legends import as_panels
from wpccn.support.files import write_file

STUDIES = ("gaps", "fig5a", "fig5b", "fig5c", "fig5d", "beyond")
QUICK_TRIALS = 2


def draw(result):
    """Lengths can be compared only over the same trials. Gaps are paired, so every method has one."""
    summary = result.summary
    lengths, gaps = map(styled, Figure((7, 3.3), layout="constrained").subplots(1, 2))
    full = summary.groupby("method")["trials"].transform("min") == summary["trials"].max()
    plot_sweep(summary[full], ax=lengths)
    plot_sweep(summary, statistic="mean_gap", ax=gaps)
    return as_panels(gaps.figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    parser.add_argument(
        "--quick", action="store_true", help=f"only {QUICK_TRIALS} trials, to see that it runs"
    )
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    out, trials = arguments.out, QUICK_TRIALS if arguments.quick else None
    results = {}
    for name in STUDIES:
        print(f"running {name}", flush=True)
        file = Path(__file__).parent / "paper" / f"{name}.toml"
        results[name] = wpccn.study(file, out / name, trials=trials, jobs=arguments.jobs)
    gaps = fig3.compute(trials or 1000)
    figures = {name: draw(results[name]) for name in STUDIES[1:]} | {
        "gaps": plot_gaps(results["gaps"].trials, new_axes()),
        "fig3": fig3.draw(gaps),
        "fig4a": fig4.draw_lengths(),
        "fig4b": fig4.draw_criterion(),
        "fig6": fig6.draw(fig6.compute(trials or 40)),
    }
    for name, figure in figures.items():
        save(figure, out / f"{name}.png")
    rows = [("Fig.", "The paper", "Found"), ("---",) * 3, *claims.of_fig3(gaps), *claims.of_fig4()]
    table = "".join(f"| {' | '.join(row)} |\n" for row in [*rows, *claims.of_studies(results)])
    write_file(out / "claims.md", table)
    print(table)


if __name__ == "__main__":
    try:
        main()
    except wpccn.InputError as error:
        raise SystemExit(f"error: {error}") from None
