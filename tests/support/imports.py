"""Which modules of the package import which, read from the source."""

import ast
from functools import cache
from pathlib import Path

import pscopf

ROOT = Path(pscopf.__file__).parents[1]


@cache
def graph(typing=True):
    """Late imports count, and with `typing` so do those under TYPE_CHECKING."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "pscopf").rglob("*.py")
    }

    def imported(node):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in paths else node.module for name in names)
        elif typing or not (isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test)):
            for child in ast.iter_child_nodes(node):
                yield from imported(child)

    # The package itself gives its version, and loads the rest only on demand.
    return {
        module: set(imported(ast.parse(path.read_text(encoding="utf-8")))) & set(paths) - {"pscopf"}
        for module, path in paths.items()
    }


def reached_from(module):
    reached, pending = set(), [module]
    while pending:
        if (module := pending.pop()) not in reached:
            reached.add(module)
            pending += graph(typing=False)[module]
    return reached
