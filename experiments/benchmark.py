"""The benchmarks behind docs/performance.md. Each prints a table, and writes it to the output folder."""

import argparse
from pathlib import Path

from benchmarks import beams, changed, duplex, earlier, growth, named, objectives, peers, throughput, waiting

from wpccn.support.files import write_file

PARTS = {
    "start": waiting.start,
    "time-limits": waiting.time_limits,
    "ctrl-c": waiting.ctrl_c,
    "growth": growth.by_size,
    "alike": growth.alike,
    "reading": throughput.reading,
    "reading-matrix": throughput.reading_matrix,
    "studies": throughput.studies,
    "ratios": peers.ratios,
    "bba": peers.bba,
    "changed": changed.peers,
    "changed-at-scale": changed.at_scale,
    "named": named.ratios,
    "named-peers": named.peers,
    "named-without-fading": named.without_fading,
    "named-growth": named.growth,
    "objectives": objectives.by_antennas,
    "long-horizon": objectives.long_horizon,
    "earlier": earlier.paired,
    "labels": named.labels,
    "beams": beams.by_size,
    "beams-cvxpy": beams.cvxpy,
    "duplex": duplex.proofs,
    "duplex-at-scale": duplex.at_scale,
    "duplex-gains": duplex.gains,
    "ban": changed.ban,
    "hard": peers.hard,
    "profile": peers.profile,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    arguments = parser.parse_args()
    for part in set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {part!r}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts or PARTS:
        header, *rows = PARTS[part](arguments.out, arguments.quick)
        table = "".join(
            f"| {' | '.join(map(str, row))} |\n" for row in [header, ["---"] * len(header), *rows]
        )
        write_file(arguments.out / f"{part}.md", table)
        print(f"{part}\n\n{table}", flush=True)


if __name__ == "__main__":
    main()
