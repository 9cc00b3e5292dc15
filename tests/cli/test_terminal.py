import ast
import json
import pickle
import shlex
import tomllib
from pathlib import Path

import pytest

import pscopf
from pscopf.cli.common import progress
from pscopf.cli.main import COMMANDS, _parse, main
from pscopf.progress import Progress
from pscopf.results.layout import table
from triangle import study

NOTEBOOK = Path(__file__).parents[2] / "docs" / "example.ipynb"


@pytest.mark.parametrize("name", COMMANDS)
def test_help_gives_examples_that_parse(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    assert f"\n  pscopf {name} {COMMANDS[name].examples[0]}" in capsys.readouterr().out
    for example in COMMANDS[name].examples:
        assert _parse([name, *shlex.split(example)]).run


def test_help_groups_the_commands_by_reader_and_leads_with_check_and_solve(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    lines = capsys.readouterr().out.splitlines()
    listed = [line.split()[0] for line in lines if line.startswith("  ") and line.split()[0] in COMMANDS]
    assert listed[:2] == ["check", "solve"] and sorted(listed) == sorted(COMMANDS)
    assert {"for operators:", "for researchers:"} < set(lines) and max(map(len, lines)) <= 80


def test_a_table_keeps_text_as_text_and_lines_up_wide_letters(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    text = table("[b]Title", ["[red]name", "MW"], [["[/oops] :smile:", "1.00"], ["風風", "-10.00"]])
    assert "\x1b" not in text
    title, header, _, first, second = text.splitlines()
    assert (title, header.split()[0], first.split()[:2]) == ("[b]Title", "[red]name", ["[/oops]", ":smile:"])
    assert len(first) == len(second) + 2


@pytest.mark.parametrize("columns", [5, 44])
def test_a_narrow_terminal_wraps_words_and_cuts_no_number(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    text = table("T", ["limit", "MW", "cost"], [["a line with a very long name indeed", "-1,234,567.89", "42.00"]])
    assert {"-1,234,567.89", "42.00", "indeed"} <= set(text.split())
    assert max(map(len, text.splitlines())) <= 44


def test_the_bar_fills_and_shows_a_line_as_text(monkeypatch, capsys):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "100"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with progress() as listener:
        listener(Progress("3 of 4 points", 3, 4))
        listener("[/oops]\x1b[2J")
    output = capsys.readouterr()
    assert "75%" in output.err and "[/oops]" in output.err and "\x1b[2J" not in output.err and not output.out


def test_a_listener_gets_text_that_also_says_how_much_is_done():
    lines = []
    pscopf.sweep(study("hour"), {"network.load_scale": [1.0, 1.1]}, workers=0, progress=lines.append)
    last = pickle.loads(pickle.dumps(lines[-1]))
    assert (last, last.done, last.total) == ("2 of 2 points", 2, 2)


def test_a_study_prints_as_a_file_that_says_the_same():
    own = study("controls")
    assert pscopf.load_study(tomllib.loads(str(own))) == own
    farms = [{"name": f"f{at}", "bus": 2, "forecast": 1, "capacity": 2} for at in range(100)]
    assert "# and 88 more [[wind]]" in repr(pscopf.load_study(own, {"wind": farms}))


@pytest.mark.slow
def test_the_example_notebook_runs_and_every_cell_shows_something(capsys):
    namespace = {}
    for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            *steps, last = ast.parse("".join(line for line in cell["source"] if not line.startswith("%"))).body
            exec(compile(ast.Module(steps, []), NOTEBOOK.name, "exec"), namespace)
            shown = eval(compile(ast.Expression(last.value), NOTEBOOK.name, "eval"), namespace)
            assert capsys.readouterr().out if shown is None else getattr(shown, "_repr_html_", str)() or repr(shown)
    assert namespace["hours"].data.sizes["period"] == 3
