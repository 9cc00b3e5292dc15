"""The manual's examples run, and the code keeps to its architecture."""

import ast
import re
import shlex
from pathlib import Path

import pytest

import pscopf
from pscopf.cli.main import main
from pscopf.formulations import names
from pscopf.solvers import registry
from pscopf.study.messages import study_keys

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = """study grid readers uncertainty assembly solvers security controls model screening formulations answer
    verification solving experiments writers report api cli""".split()  # noqa: SIM905


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    """Runs `python` blocks and the pscopf lines of `console` blocks. A block after "`name`:" is saved as that file."""
    monkeypatch.chdir(tmp_path)
    for plugins in (names.added, registry.added):
        monkeypatch.setattr(plugins, "_registered", {})
    for folder in ("formulations", "solvers"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    text, namespace = page.read_text(encoding="utf-8"), {}
    for name, language, body in re.findall(r"(?:`(\w+\.\w+)`:\n\n)?^```(\w*)\n(.*?)^```", text, re.S | re.M):
        if name:
            Path(name).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(compile(body, page.name, "exec"), namespace)
        elif language == "console":
            for line in re.findall(r"^pscopf (.*)", body, re.M):
                words = [
                    str(each)
                    for word in shlex.split(line, comments=True)
                    for each in (sorted(Path().glob(word)) if "*" in word else [word])
                ]
                assert main(words) == (1 if "# infeasible" in line else 0), line
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_every_export_and_every_study_key_is_documented():
    python, study = (
        (ROOT / "docs" / "python.md").read_text(),
        (ROOT / "docs" / "study.md").read_text() + (ROOT / "docs" / "wind.md").read_text(),
    )
    assert [name for name in pscopf.__all__ if f"`{name}" not in python or not getattr(pscopf, name)] == []
    assert [key for keys in study_keys().values() for key in keys if f"`{key}`" not in study] == []


def test_imports_point_one_way():
    def layer(module):
        part = [*module.split("."), ""][1]
        return LAYERS.index(part) if part in LAYERS else -1

    for path in (ROOT / "pscopf").rglob("*.py"):
        own = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        imported = [
            node.module
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom)
        ]
        if own not in ("pscopf.__init__", "pscopf.__main__"):
            assert [
                module for module in imported if module.startswith("pscopf.") and layer(module) > layer(own)
            ] == [], own
