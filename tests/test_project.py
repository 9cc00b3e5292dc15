"""The manual's examples run, and the code keeps to its architecture."""

import re
import runpy
import shlex
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import imports
import pscopf
from pscopf.cli.main import main
from pscopf.findings import Code
from pscopf.formulations import names
from pscopf.solvers import registry
from pscopf.study.schema import study_tables

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def shows(passage, printed):
    """Whether its lines are printed, one after another. `…` stands for part of a line, or alone for whole lines."""

    def lines(text):
        return [re.sub("─+", "─", " ".join(line.split())) for line in text.splitlines() if line.strip()]

    parts = ("(?:.*\n)*?" if line == "…" else re.escape(line).replace("…", ".*") + "\n" for line in lines(passage))
    return bool(re.search("^" + "".join(parts), "\n".join([*lines(printed), ""]), re.M))


def test_a_passage_must_be_printed_whole_and_in_order():
    printed = "cost 12\n\n  took  0.3 s\nsecure\n"
    assert shows("cost 12\ntook … s", printed) and shows("cost 12\n…\nsecure", printed)
    assert not any(shows(passage, printed) for passage in ("cost 1", "cost 12\nsecure", "secure\n…\ncost 12"))


@pytest.mark.parametrize(
    "page", [PAGES[0], *(pytest.param(page, marks=pytest.mark.slow) for page in PAGES[1:])], ids=lambda page: page.name
)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    """Runs `python` and `console` blocks. A `text` block is a passage of what the block before it prints.

    A block after "`name`:" is saved as that file.
    """
    monkeypatch.chdir(tmp_path)
    for plugins in (names.added, registry.added):
        monkeypatch.setattr(plugins, "_registered", {})
    for folder in ("formulations", "solvers"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    text, namespace, printed = page.read_text(encoding="utf-8"), {}, ""
    for name, language, body in re.findall(r"(?:`(\w+\.\w+)`:\n\n)?^```(\w*)\n(.*?)^```", text, re.S | re.M):
        if name:
            Path(name).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(compile(body, page.name, "exec"), namespace)
        elif language == "console":
            for line in re.findall(r"^pscopf (.*)", body, re.M):
                status = 1 if re.search("# (infeasible|not secure|unproven)", line) else 0
                assert main(shlex.split(line, comments=True)) == status, line
        elif language == "text":
            assert shows(body, printed), f"The page shows\n{body}but the example prints\n{printed}"
        printed = capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.slow
def test_the_table_of_formulations_has_each_with_its_cost_and_risk():
    page = (ROOT / "docs" / "formulations.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([\w-]+)` \|.*\| ([\d.]+) \| ([\d.]+)% \|$", page, re.M)
    listed, costs, risks = zip(*rows, strict=True)
    assert sorted(listed) == sorted(names.BUILT_IN)
    runs = pscopf.compare("ieee30", listed)
    assert runs["objective"].values == pytest.approx(list(map(float, costs)), abs=0.1)
    assert 100 * runs["violation"].values == pytest.approx(list(map(float, risks)), abs=0.5)


def test_every_export_is_documented():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in pscopf.__all__ if f"`{name}`" not in page or not getattr(pscopf, name).__doc__] == []


def test_the_key_reference_is_current_and_describes_every_key():
    page = runpy.run_path(str(ROOT / "docs" / "keys.py"))["page"]()
    assert (ROOT / "docs" / "keys.md").read_text(encoding="utf-8") == page, "run `python docs/keys.py`"
    fields = [(key, field) for table in study_tables().values() for key, field in table.model_fields.items()]
    assert [key for key, field in fields if not field.description or f"- `{key}`" not in page] == []


def test_the_list_of_findings_is_current_and_has_every_code():
    page = runpy.run_path(str(ROOT / "docs" / "findings.py"))["page"]()
    assert (ROOT / "docs" / "findings.md").read_text(encoding="utf-8") == page, "run `python docs/findings.py`"
    assert [code for code in Code if f"| `{code}` |" not in page] == []


def test_the_architecture_page_lists_every_package_with_all_that_it_imports():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)(?:/|\.py)` \|.*\|(.*)\|$", page, re.M)
    listed = {name: set(re.findall(r"\w+", uses)) for name, uses in rows}
    packages = {path.name for path in (ROOT / "pscopf").iterdir() if any(path.glob("*.py"))} | {"api"}
    actual = {name: set() for name in packages}
    for module, imported in imports.graph().items():
        part = [*module.split("."), ""][1]
        others = {name.split(".")[1] for name in imported} & packages - {part}
        if part in packages:
            actual[part] |= others
        else:
            assert not others or part in ("", "__main__"), module
    order = list(listed)
    assert set(order) == packages
    for at, name in enumerate(order):
        assert actual[name] <= set(order[:at]), f"{name} imports from further down the table"
        assert listed[name] == actual[name] - {"study", "grid"}, name


def test_there_is_no_import_cycle():
    assert len(list(TopologicalSorter(imports.graph()).static_order())) == len(imports.graph())


def test_the_list_of_quantities_is_current():
    page = runpy.run_path(str(ROOT / "docs" / "quantities.py"))["page"]()
    assert (ROOT / "docs" / "quantities.md").read_text(encoding="utf-8") == page, "run `python docs/quantities.py`"
