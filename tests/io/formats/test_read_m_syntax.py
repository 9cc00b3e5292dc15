"""The `.m` language: files as people write them, files that compute, and the limits on both."""

import re
import time

import numpy as np
import pytest

from grid_reading import FOUR_BUS, GRIDS, contents, read, read_written
from pscopf.errors import InputError
from pscopf.io.files import MOST_BYTES
from pscopf.io.matpower import syntax
from pscopf.io.matpower.interpreter import run_script

NO_COMMENTS = re.sub(r"(?m)^%.*\n", "", FOUR_BUS)
SPELLINGS = {
    "bom": FOUR_BUS.encode("utf-8-sig"),
    "utf-16": FOUR_BUS.encode("utf-16"),
    "utf-16 without a mark": FOUR_BUS.encode("utf-16-be"),
    "latin-1": FOUR_BUS.encode("latin-1"),
    "one stray byte": FOUR_BUS.encode() + b"% caf\xe9",
    "crlf": FOUR_BUS.replace("\n", "\r\n"),
    "cr": FOUR_BUS.replace("\n", "\r"),
    "commas": re.sub(r"(?<=\d)\t", ",", FOUR_BUS),
    "commas and spaces": re.sub(r"(?<=\d)\t", " , ", FOUR_BUS),
    "no-break spaces": FOUR_BUS.replace("\t", "\xa0"),
    "continued rows": re.sub(r"(?<=\d)\t", " ... more ];\n", FOUR_BUS),
    "continued without a space": re.sub(r"(?<=\d)\t", "...\n", FOUR_BUS),
    "one line": NO_COMMENTS.replace(";\n", ";"),
    "no semicolons": FOUR_BUS.replace(";\n", "\n"),
    "bracket on the last row": FOUR_BUS.replace(";\n];", "];"),
    "blank lines": FOUR_BUS.replace("\n", "\n \n"),
    "comments with brackets": FOUR_BUS.replace(";\n", "; % it's ]; mpc.bus = [\n"),
    "block comments": FOUR_BUS.replace("[\n", "[\n %{\n1 2 3;\n%{\n];\n%}\n4;\n%} \n"),
    "a brace in a plain comment": FOUR_BUS.replace(";\n", "; %{\n"),
    "assigned twice": FOUR_BUS.replace("mpc.version", "mpc.bus = [1 2]; mpc.baseMVA = 1; mpc.version"),
    "another struct": FOUR_BUS.replace("mpc", "grid"),
    "a script": FOUR_BUS.partition("\n")[2].replace("mpc", "grid"),
    "a closed function": FOUR_BUS.replace("four_bus", "four-bus()") + "end\nfunction x = f\nfor i = 1:2\n",
    "an early return": FOUR_BUS + "return\nmpc.baseMVA = 1;",
    "an unused copy": FOUR_BUS + "old = mpc; old.bus(:, 3) = 0;",
    "links toggled": FOUR_BUS + "mpc = toggle_dcline(mpc, 'on');",
    "a false condition": FOUR_BUS + "if 0, k = unknown(1); mpc.baseMVA = 1; end",
    "octave": FOUR_BUS.replace("\n%", "\n#").replace("'West'", '"West"') + "endfunction",
    "names in a row": FOUR_BUS.replace("'; '", "', '"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_case(tmp_path, spelling):
    assert contents(read_written(tmp_path, SPELLINGS[spelling])) == contents(read(GRIDS / "four_bus.m"))


@pytest.mark.parametrize("odd_row", ["30 1 2 0 0; % ]", "30 1 3 - 1 0 0", "30, 1, 2, 0, 0", "%{\n1 2\n%}\n30 1 2 0 0"])
def test_long_tables_read_as_short_ones_do(tmp_path, odd_row):
    rows = "\n".join(odd_row if bus == 30 else f"{bus} 1 2e0 0 0;" for bus in range(1, 61))
    text = f"% a\n% b\nmpc.baseMVA = 1; mpc.gen = []; mpc.branch = []; mpc.bus = [\n{rows}\n];\n"
    assert read_written(tmp_path, text).network.buses.load.tolist() == [2] * 60
    with pytest.raises(InputError, match=f"line {text.count(chr(10)) + 1}:"):
        read_written(tmp_path, text + "oops")
    with pytest.raises(InputError, match="line 23:"):
        read_written(tmp_path, text.replace("\n20 1 2e0", "\n20 1"))


def test_a_guessed_code_page_is_mentioned_only_where_it_reaches_a_name(tmp_path):
    assert "line 47 is not UTF-8" in read_written(tmp_path, SPELLINGS["latin-1"]).warnings[0]
    assert read_written(tmp_path, SPELLINGS["one stray byte"]).warnings == ()


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("x = [1 -2, 3 - 4, 5-6 +7]", [[1, -2, -1, -1, 7]]),
        ("a = 2; x = [a -1 a - 1 a (3) a' a']", [[2, -1, 1, 2, 3, 2, 2]]),
        ("x = [12/sqrt(4) -50/2; 1d2 .5e1]", [[6, -25], [100, 5]]),
        ("x = [Inf -Inf NaN 1/0]", [[np.inf, -np.inf, np.nan, np.inf]]),
        ("x = [-2^2, 2^-1, 2^3^2, 1+2*3, 8/4/2, 1-2-3, ~0+1]", [[-4, 0.5, 64, 7, 1, -4, 2]]),
        ("x = 6./[2 3] + [1 2].^2", [[4, 6]]),
        ("x = [1 2; 3 4] * [1; 1]", [[3], [7]]),
        ("x = [1:3, 0:0.1:0.3, 3:-1:2, 1:0]", [[1, 2, 3, 0, 0.1, 0.2, 0.3, 3, 2]]),
        ("x = round([0.5 -2.5 1.4])", [[1, -3, 1]]),
        ("a = [1 2; 3 4]; x = [a(2), a(end), a(end, 1), a(:)']", [[3, 4, 3, 1, 3, 2, 4]]),
        ("x = [1 2; 3 4]; x(:, [2 1]) = x(:, [1, 2]) / 2", [[1, 0.5], [2, 1.5]]),
        ("x = [1 2; 3 4]; x(:, [2 1]) = x", [[2, 1], [4, 3]]),
        ("x = [1 0; 3 4]; x(x(:, 2) == 0 & x(:, 1) < 2, 2) = 9", [[1, 9], [3, 4]]),
        ("x = [1 Inf; 3 4]; k = find(isinf(x(:, 2))); x(k, 2) = x(k, 1)", [[1, 1], [3, 4]]),
        ("x = [1 2]; x(end + 1, :) = [3 4]; x = [x; 5 6]; x(2, :) = []", [[1, 2], [5, 6]]),
        ("x = []; x(1, :) = [1 2]; x(2, 3) = 5", [[1, 2, 0], [0, 0, 5]]),
        ("x = [1 2]; y = x; y(1) = 9", [[1, 2]]),
        ("x = [zeros(1, 2) ones(1) size([1 2 3], 2) max([1 5], 2) sum([1 2])]", [[0, 0, 1, 3, 2, 5, 3]]),
        ("if 1 > 2\n x = 1\nelseif 1 || missing\n x = 2\nelse\n x = 3\nend", [[2]]),
        ("[~, ~, ~, ~, ~, ~, ~, ~, ~, ~, on, flow] = idx_brch; x = [on flow]", [[11, 14]]),
        ("[a, b, c, d, e, f, g, h, i, j, k] = idx_gen(); x = [j k]", [[10, 22]]),
        ("c = idx_dcline; define_constants; x = [c.PMAX PMAX REF]", [[11, 9, 3]]),
        ("x = " + "+".join(["1"] * 3000), [[3000]]),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_expressions_mean_what_they_do_in_matlab(script, expected):
    np.testing.assert_allclose(run_script(script)[0]["x"], np.array(expected, dtype=float), strict=True)


@pytest.mark.parametrize(
    ("script", "line", "message"),
    [
        ("x = 1;\nsystem('ls');", 2, "starts with 'system'"),
        ("x = 1;\n\nx = eval('1');", 3, "`eval` is neither"),
        ("%{\n\n%}\nfor k = 1:3\nend", 4, "starts with 'for'"),
        ("x = [1 2 ...\n 3];\nwhile 1\nend", 3, "starts with 'while'"),
        ("x = [\n1 2 3;\n1 2 3;\n1 2;\n];", 4, "2 values here do not fit the 3 on line 2"),
        ("x = [\n1 2,5;\n1 2;\n];", 3, "decimal point"),
        ("x = [\n1,,2];", 2, "',' is not expected"),
        ("x = [\n1 2;\n1 oops];", 3, "`oops` is neither"),
        ("x = [\n1 \u22122];", 2, r"U\+2212"),
        ("x = [\n1.2.3];", 2, "a number is not expected"),
        ("x = [1 2i];", 1, "'i' is not expected"),
        ("\nx = [1 2\ny = 3;", 2, r"still open at line 3"),
        ("\nx = [1 2\n", 2, "still open at the end of the file"),
        ("x = 'abc\n", 1, "not closed"),
        ("\n%{\nx = 1;", 2, "block comment is not closed"),
        ("if 1\nx = 1;", 1, "`if` is not closed"),
        ("x = 1;\nend\nx = 2;", 3, "'x' is not expected"),
        ("x = [1 2];\ny = x(3);", 2, "index 3"),
        ("x = [1 2];\nx(0) = 1;", 2, "index 0"),
        ("x = [1 2];\nx(1, :) = [1 2 3];", 2, "does not fit"),
        ("x = [1 2] / [1 2];", 1, "element by element"),
        ("x = [1 2];\nx(1, PD) = 1;", 2, "define_constants"),
        ("x = " + "(" * 5000, 1, "nesting"),
        ("x = " + "-" * 5000 + "1", 1, "nesting"),
        ("if 1," * 5000, 1, "nesting"),
        ("x.a = 1;" + "x.a = x;" * 5000, 1, "nesting"),
        ("\n" * 3_000_001, 1, "past the limit"),
        ("x = zeros(1e5, 1e5);", 1, "past the limit"),
        ("x = zeros(0, 1e15);", 1, "past the limit"),
        ("x = 1:Inf;", 1, "past the limit"),
        ("x = (1:1e5) + (1:1e5)';", 1, "past the limit"),
        ("x(1e7, 1e7) = 1;", 1, "past the limit"),
        ("x = 1;" + "x = [x x];" * 99, 1, "past the limit"),
        ("x = ones(500);" + "x = x + 1;" * 9999, 1, "past the limit"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_anything_else_is_refused_with_its_line(tmp_path, script, line, message):
    with pytest.raises(InputError, match=rf"case\.m, line {line}: .*{message}"):
        read_written(tmp_path, script)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not a MATPOWER case"),
        (b"\x01\x00\x00\x02binary data", "not a text file"),
        ("a.bus = 1; b.bus = 1;", "several cases"),
        (FOUR_BUS.replace("mpc.branch", "mpc.branches"), "no `branch` table"),
    ],
    ids=range(4),
)
def test_files_that_hold_no_case(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_written(tmp_path, content)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    with pytest.raises(InputError, match="limit of 250 MB"):
        read(tmp_path / "huge.m")


@pytest.mark.parametrize("limit", ["MOST_TOKENS", "MOST_NUMBERS"])
def test_tokens_and_numbers_are_counted(monkeypatch, limit):
    monkeypatch.setattr(syntax, limit, 100)
    with pytest.raises(InputError, match="past the limit"):
        read(GRIDS / "four_bus.m")


@pytest.mark.parametrize(
    "script",
    [
        lambda n: "x = [" + "1 2 3;" * n + "];",
        lambda n: "x = [" + "1 2/3;\n" * n + "];",
        lambda n: "x = [" + "1 " * n + "pi];",
        lambda n: "x = [" + "%{\n%}\n" * n + "];",
        lambda n: "x = [1 2\n" + "    ;" * n + "];",
        lambda n: f"x = zeros({n}, 100);" + "x(3, 11) = 0;" * n,
    ],
)
def test_time_is_linear_in_size(script):
    def seconds(size):
        text, start = script(size), time.process_time()
        run_script(text)
        return time.process_time() - start

    # Sixteen times the size would take 256 times as long if the time were quadratic.
    assert seconds(8000) < 60 * seconds(500) + 0.05
