"""Any input gives a sound case or an InputError: never another exception, a warning or a hang."""

import io
import json
import re
import time
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from grid_reading import FOUR_BUS, GRIDS, assert_sound, read_written
from pscopf.errors import InputError
from pscopf.io.matpower.interpreter import run_script

many = settings(max_examples=250)


def words(text):
    return st.sampled_from(text.split())


NUMBERS = words("0 1 2 3 4 -1 0.5 10 35 1e9 1e308 -1e308 1e-320 Inf -Inf NaN")
FIELDS = words(
    "mpc.bus mpc.gen mpc.branch mpc.gencost mpc.dcline mpc.baseMVA mpc.version mpc.bus_name mpc.gen_name "
    "mpc.dclinecost mpc.A mpc x"
)
PIECES = words("[ ] ( ) { } ; , : ' \" % %{ %} ... = . - if else end function return é") | NUMBERS | FIELDS
OPERATORS = words("+ - * / ^ .* ./ .^ : == < & | && ||")
FUNCTIONS = words("sqrt round sum find zeros ones size numel length isempty isinf max toggle_dcline")


def compound(inner):
    indices = st.lists(inner | st.just(":"), max_size=3).map(", ".join)
    return st.one_of(
        st.builds("({} {} {})".format, inner, OPERATORS, inner),
        st.builds("{}({})".format, FIELDS | FUNCTIONS, indices),
        st.builds(str.format, words("[{},{}] [{};{}] {{{},{}}} ~{} -{} {}.'"), inner, inner),
    )


EXPRESSIONS = st.recursive(NUMBERS | FIELDS | words("[] {} 'on' end true struct()"), compound, max_leaves=5)
INDICES = st.lists(EXPRESSIONS | st.just(":"), max_size=2).map(", ".join)
TARGETS = FIELDS | st.builds(str.format, words("{}({}) {}{{{}}}"), FIELDS, INDICES)


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")

    def reads_or_refuses(content, name="case.m"):
        start = time.process_time()
        with suppress(InputError):
            assert_sound(read_written(folder, content, name))
        assert time.process_time() - start < 5

    return reads_or_refuses


def spliced(parts, changes):
    parts = list(parts)
    for place, new in changes:
        parts[place % len(parts)] = new
    return parts


def changes(new):
    return st.lists(st.tuples(st.integers(0, 9999), new), min_size=1, max_size=4)


@many
@given(st.binary() | st.lists(PIECES | st.sampled_from(" \n")).map("".join), words("a.m a.mat a.json"))
def test_anything(check, content, name):
    check(content, name)


@many
@given(changes(PIECES | st.sampled_from(["", "\n"])))
def test_a_case_with_tokens_replaced(check, edits):
    check("".join(spliced(re.findall(r"[\w.]+|\W", FOUR_BUS), edits)))


@many
@given(changes(NUMBERS))
def test_a_case_with_numbers_replaced(check, edits):
    parts = re.split(r"(?<=\t)(-?[\d.]+)(?=[\t;])", FOUR_BUS)
    parts[1::2] = spliced(parts[1::2], edits)
    check("".join(parts))


@many
@given(st.lists(st.builds("{} = {};".format, TARGETS, EXPRESSIONS), min_size=1, max_size=2))
def test_a_case_with_statements_added(check, statements):
    check(FOUR_BUS + "x = [1 2; 2 1];" + "\n".join(statements))


@many
@given(changes(st.integers(0, 255)), st.booleans())
def test_a_damaged_mat_file(check, edits, compressed):
    buffer = io.BytesIO()
    savemat(buffer, run_script(FOUR_BUS)[0], do_compression=compressed)
    check(bytes(spliced(buffer.getvalue(), edits)), "case.mat")


@pytest.mark.slow
@settings(max_examples=100)
@given(st.sampled_from([None, True, "", "b", "North", -1, 0, 3, 0.5, 1e308, 10**400, [], [[1]], {}]), st.data())
def test_a_pandapower_file_with_a_cell_replaced(check, value, data):
    document = json.loads((GRIDS / "pandapower_piecewise.json").read_text(encoding="utf-8"))
    tables = [
        entry
        for name, entry in document["_object"].items()
        if isinstance(entry, dict) and "orient" in entry and not name.startswith("res_")
    ]
    entry = tables[data.draw(st.integers(0, len(tables) - 1))]
    parts = json.loads(entry["_object"])
    row = data.draw(st.sampled_from([*parts["data"], parts["index"], parts["columns"]]))
    row[data.draw(st.integers(0, len(row) - 1))] = value
    entry["_object"] = json.dumps(parts)
    check(json.dumps(document), "net.json")
