"""The reports in Chromium. One run holds them all in frames, which a script of the test then uses as a reader would."""

import json
import os
import re
import shutil
import subprocess
from html import escape, unescape

import pytest

from report_pages import Page, check_html, html
from report_results import MARKUP

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")]

PHONES = ("odd names", "infeasible", "every control", "day with a store", "check", "no script")
READER = """
const found = {}, page = name => document.getElementById(name).contentDocument;
for (const { id, contentDocument: own } of document.querySelectorAll("iframe")) {
  found[id] = {
    title: own.title,
    overflow: own.documentElement.scrollWidth - own.documentElement.clientWidth,
    scrolling: [...own.querySelectorAll(".scroll")].filter(box => box.scrollWidth > box.clientWidth).length,
    scales: [...own.images].map(image => image.width / image.naturalWidth),
    cells: [...own.querySelectorAll("td")].map(cell => cell.textContent),
    scripts: own.scripts.length,
  };
}
const lines = name => page(name).querySelector("table[aria-label^=Lines]").closest(".table");
const shown = (box, at) => [...box.querySelectorAll("tbody tr")].filter(row => row.offsetHeight)
  .map(row => row.cells[at].textContent);
const box = lines("desktop"), filter = box.querySelector("[type=search]"), buttons = box.querySelectorAll("button");
const type = text => { filter.value = text; filter.dispatchEvent(new Event("input")); };
found.folded = shown(box, 0);
type("28");
found.filtered = shown(box, 0);
type("");
found.refolded = shown(box, 0);
box.querySelector(".more").click();
buttons[1].click();
found.falling = shown(box, 1);
buttons[1].click();
found.rising = shown(box, 1);
buttons[0].click();
found.named = shown(box, 0);
lines("no script").querySelector(".more").click();
found.unfolded = shown(lines("no script"), 0);
document.body.textContent = JSON.stringify(found);
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    def frame(name, page, width=390, more=""):
        return f'<iframe id="{name}" width="{width}" height="800" {more} srcdoc="{escape(page)}"></iframe>'

    frames = [
        frame("desktop", html("odd names", True), 1000),
        # Without the page's content policy, which would hide a fault in escaping.
        frame("odd names", html("odd names", True).replace("Content-Security-Policy", "none")),
        *(frame(name, html(name, True)) for name in PHONES[1:4]),
        frame("check", check_html("corridor", True)),
        frame("no script", html("odd names", True), more='sandbox="allow-same-origin"'),
    ]
    folder = tmp_path_factory.mktemp("browser")
    text = f'<!DOCTYPE html><meta charset="utf-8"><script>onload = () => {{{READER}}}</script><body>{"".join(frames)}'
    (folder / "frames.html").write_text(text, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync dump-dom"
    flags += " disable-component-update hide-scrollbars"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={folder / 'profile'}"]
    done = subprocess.run([*command, (folder / "frames.html").as_uri()], capture_output=True, timeout=180, check=True)
    return json.loads(unescape(re.search("<body>(.*)</body>", done.stdout.decode(), re.S)[1]))


def test_a_long_table_sorts_by_number_and_by_name(found):
    flows = sorted(float(row["Flow at forecast"]) for row in Page(html("odd names", True)).table("Lines"))
    assert list(map(float, found["rising"])) == flows == list(map(float, found["falling"]))[::-1]
    assert [int(name.split()[1]) for name in found["named"]] == list(range(1, 42))


def test_a_filter_finds_rows_that_were_folded_away(found):
    rows = Page(html("odd names", True)).table("Lines")
    assert found["folded"] == found["refolded"] == [row["Line"] for row in rows[:12]]
    assert found["filtered"] == [row["Line"] for row in rows if any("28" in cell for cell in row.values())]
    assert set(found["filtered"]) - set(found["folded"])


def test_a_table_unfolds_without_the_script(found):
    assert len(found["unfolded"]) == 41


@pytest.mark.parametrize("name", PHONES)
def test_a_phone_needs_no_sideways_scrolling_and_gets_charts_at_their_own_size(found, name):
    assert found[name]["overflow"] == 0
    assert (found[name]["scrolling"] > 0) == (name == "no script")
    assert found[name]["scales"] and all(0.9 < scale < 1.1 for scale in found[name]["scales"])


def test_markup_in_a_name_is_shown_as_text(found):
    page = found["odd names"]
    assert (page["title"], page["scripts"]) == ("ieee30: Optimal and secure", 1)
    assert f"farm {MARKUP} (bus 7)" in page["cells"]
    assert MARKUP[:30] in "".join(Page(html("odd names", True)).images()[-1].itertext())
