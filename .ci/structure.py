"""Fail if modules import each other in a circle, or if two classes or type aliases share a name."""

import ast
import graphlib
import re
import sys
from collections import defaultdict
from pathlib import Path

import grimp


def faults(package):
    """Imports for annotations alone do not count, nor do those of the top package, which are lazy."""
    graph = grimp.build_graph(package, exclude_type_checking_imports=True, cache_dir=None)
    imports = {
        module: graph.find_modules_directly_imported_by(module) for module in graph.modules - {package}
    }
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        yield f"an import circle: {' <- '.join(error.args[1])}"
    homes = defaultdict(list)
    for path in sorted(Path(package).rglob("*.py")):
        for node in ast.parse(path.read_text("utf-8")).body:
            names = (
                [node.name]
                if isinstance(node, ast.ClassDef)
                else map(ast.unparse, getattr(node, "targets", ()))
            )
            for name in filter(re.compile(r"_?[A-Z][a-z]\w*").fullmatch, names):
                homes[name].append(str(path))
    yield from (
        f"{name} is defined in {' and '.join(paths)}" for name, paths in homes.items() if len(paths) > 1
    )


if __name__ == "__main__":
    sys.path.insert(0, "")
    sys.exit("\n".join(faults(sys.argv[1])) or None)
