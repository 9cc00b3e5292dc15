"""LP and MPS files whose names are the model's labels, such as `line_limit(12,line_10,upper)`."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pscopf.errors import InputError
from pscopf.files import replacing
from pscopf.solvers.program import Keys, Program

_LONGEST_NAME = 200  # readers stop at 255


def require_format(path: Path) -> None:
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"{path}: the name must end in .lp or .mps, which chooses the format.")


def write_program(program: Program, path: Path) -> None:
    require_format(path)
    lines = _lp if path.suffix.lower() == ".lp" else _mps
    with replacing(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in lines(program, _names(program.columns), _names(program.rows)))


def _names(blocks: Keys) -> list[str]:
    names: dict[str, None] = {}
    for block, keys in blocks.items():
        for key in keys:
            label = f"{block}({','.join(map(str, key))})" if key else block
            name = re.sub(r"[^A-Za-z0-9_(),.]", "_", label.replace("|", ","))[:_LONGEST_NAME]
            name = name if name[0].isalpha() else f"_{name}"
            # Two labels may differ only in characters that the formats forbid.
            names[f"{name}#{len(names)}" if name in names else name] = None
    return list(names)


def _lp(program: Program, columns: list[str], rows: list[str]) -> Iterator[str]:
    yield "Minimize\n objective:"
    yield from (f" {program.cost[at]:+.17g} {columns[at]}" for at in np.flatnonzero(program.cost).tolist() or [0])
    if program.quadratic.any():
        yield " + ["
        yield from (f" {2 * program.quadratic[at]:+.17g} {columns[at]} ^ 2" for at in np.flatnonzero(program.quadratic))
        yield " ] / 2"
    yield "Subject To"
    equal, sign, bound = program.split_rows()
    for row, name in enumerate(rows):
        yield f" {name}:"
        yield from (f"  {factor:+.17g} {columns[at]}" for factor, at in zip(*program.terms(row), strict=True))
        yield f"  {'=' if equal[row] else '<=' if sign[row] > 0 else '>='} {sign[row] * bound[row]:.17g}"
    yield "Bounds"
    for name, lower, upper in zip(columns, program.lower, program.upper, strict=True):
        yield f" {lower:+.17g} <= {name} <= {upper:+.17g}"
    if program.integer.any():
        yield from ("General", *(f" {columns[at]}" for at in np.flatnonzero(program.integer)))
    yield "End"


def _mps(program: Program, columns: list[str], rows: list[str]) -> Iterator[str]:
    (equal, sign, bound), matrix = program.split_rows(), program.matrix.tocsc()
    yield "NAME pscopf FREE\nROWS\n N objective"
    yield from (f" {'E' if equal[row] else 'L' if sign[row] > 0 else 'G'} {name}" for row, name in enumerate(rows))
    yield "COLUMNS"
    for column, name in enumerate(columns):
        if is_whole := column < len(program.integer) and program.integer[column]:
            yield " whole 'MARKER' 'INTORG'"
        yield f" {name} objective {program.cost[column]:.17g}"
        for entry in range(matrix.indptr[column], matrix.indptr[column + 1]):
            yield f" {name} {rows[matrix.indices[entry]]} {matrix.data[entry]:.17g}"
        if is_whole:
            yield " whole 'MARKER' 'INTEND'"
    yield "RHS"
    yield from (f" RHS {rows[row]} {sign[row] * bound[row]:.17g}" for row in np.flatnonzero(bound))
    yield "BOUNDS"
    for name, lower, upper in zip(columns, program.lower, program.upper, strict=True):
        if np.isinf(lower) and np.isinf(upper):
            yield f" FR BOUND {name}"
            continue
        yield f" LO BOUND {name} {lower:.17g}" if np.isfinite(lower) else f" MI BOUND {name}"
        yield f" UP BOUND {name} {upper:.17g}" if np.isfinite(upper) else f" PL BOUND {name}"
    if program.quadratic.any():
        yield "QUADOBJ"
        for at in np.flatnonzero(program.quadratic):
            yield f" {columns[at]} {columns[at]} {2 * program.quadratic[at]:.17g}"
    yield "ENDATA"
