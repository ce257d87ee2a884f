"""Write files, folders and pickles with an earlier commit, and open them with today's code.

    python tests/compatibility/check.py COMMIT

Both versions read every sample. Today's must find all that the earlier one does, and may find more.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SAMPLES = Path(__file__).with_name("samples.py")
# Two proofs to the default gap may differ by this much.
TOLERANCE = 2e-6


def run_samples(checkout, *arguments):
    """With the package of this checkout, whichever is installed."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    subprocess.run([sys.executable, SAMPLES, *arguments], env=environment, check=True)


def facts_by(checkout, folder):
    out = folder.with_name("facts.json")
    run_samples(checkout, "read", folder, out)
    found = json.loads(out.read_text())
    if not Path(found["package"]).is_relative_to(checkout):
        sys.exit(f"{found['package']} was imported, and not the package in {checkout}")
    return found["facts"]


def differences(before, now, place=""):
    if isinstance(before, dict) and isinstance(now, dict):
        for key, value in before.items():
            if key in now:
                yield from differences(value, now[key], f"{place}/{key}")
            else:
                yield f"{place}/{key} is lost"
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for at, (value, own) in enumerate(zip(before, now, strict=True)):
            yield from differences(value, own, f"{place}[{at}]")
    elif not is_same(before, now):
        yield f"{place} was {before!r}, and is {now!r}"


def is_same(before, now):
    if isinstance(before, float) and isinstance(now, float):
        return math.isclose(before, now, rel_tol=TOLERANCE) or (math.isnan(before) and math.isnan(now))
    return before == now


def faults(before, now):
    for name, facts in before.items():
        if "error" in facts:
            yield f"{name}: the earlier commit cannot read its own sample: {facts['error']}"
        elif "error" in now[name]:
            yield f"{name}: {now[name]['error']}"
        elif difference := next(differences(facts, now[name]), None):
            yield f"{name}: {difference}"


def main(commit):
    with tempfile.TemporaryDirectory() as scratch:
        earlier = Path(scratch).resolve() / "earlier"
        folder = earlier.with_name("samples")
        earlier.mkdir()
        folder.mkdir()
        archive = subprocess.run(["git", "archive", commit, "wpccn"], cwd=ROOT, stdout=subprocess.PIPE)
        if archive.returncode:
            return f"git has no package at {commit}"
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=earlier, check=True)
        run_samples(earlier, "write", folder)
        before = facts_by(earlier, folder)
        found = list(faults(before, facts_by(ROOT, folder)))
    kinds = Counter(
        "datasets" if "/dataset" in name and name.endswith(".npz") else name.split("/")[0] for name in before
    )
    print(*found, sep="\n", end="\n" if found else "")
    print(f"{commit}: {len(before) - len(found)} of {len(before)} samples open as they did", end=" ")
    print(f"({', '.join(f'{count} {kind}' for kind, count in kinds.items())})")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
