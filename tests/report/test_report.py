import base64
import os
import shutil
import subprocess
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import pscopf
from pscopf.cli.main import main
from pscopf.report.page import report_page
from pscopf.report.wording import guarantee, verdict
from report_results import MARKUP, OVERLAYS, ring_case, solved


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.addresses, self.classes = [], [], [], set()
        self.feed(html)
        self.text = "\n".join(text for _, text in self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        self.classes |= set(dict(attributes).get("class", "").split())

    def handle_data(self, text):
        if text.strip() and self.tags[-1] != "style":
            self.texts.append((self.tags[-1], text.strip()))

    def within(self, tag):
        return [text for own, text in self.texts if own == tag]

    def images(self):
        prefix = "data:image/svg+xml;base64,"
        assert all(address.startswith(prefix) for address in self.addresses)
        return [ElementTree.fromstring(base64.b64decode(own.removeprefix(prefix))) for own in self.addresses]


@cache
def html(name):
    return report_page(solved(name), solved(name).versions)


@pytest.mark.parametrize("name", sorted(set(OVERLAYS) - {"many farms", "full-scenario"}))
def test_the_verdict_comes_first_on_a_page_that_needs_no_other_file(name):
    result, page = solved(name), Page(html(name))
    top = page.text[: page.text.index(page.within("h2")[0] + "\n")]
    assert verdict(result) in top and guarantee(result) in top
    assert ("secure" in page.classes) == result.secure
    assert page.images() and "script" not in page.tags


def test_sections_come_in_order():
    assert Page(html("discarding")).within("h2") == [
        "Dispatch and reserves",
        "Network",
        "Binding outages and corrections",
        "Prices",
        "Wind",
        "Discarding path",
        "Study",
    ]


def test_a_binding_outage_is_shown_with_its_correction():
    result, cells = solved("robust"), Page(html("robust")).within("td")
    outage = next(own for own in result.data["binding_outage"].values if result.corrective.sel(outage=own).any())
    moves = result.corrective.sel(outage=outage).to_series()
    link = moves.abs().idxmax()
    assert result.describe(outage) in cells
    assert any(cell.startswith(f"{moves[link]:+.2f} on {link}") for cell in cells)


def test_the_policy_is_shown_only_when_optimised():
    result, page = solved("optimised"), Page(html("optimised"))
    assert f"{float(result.data['share'].max()):.1%}" in page.within("td")
    assert f"{float(result.data['link_gain'].max()):+.3f}" in page.within("td")
    assert "Response to wind errors" in set(page.within("h2")) - set(Page(html("robust")).within("h2"))


def test_overloads_come_before_the_dispatch():
    result, page = solved("overloaded"), Page(html("overloaded"))
    assert page.within("h2")[0] == "Overloads"
    assert page.within("td")[0] == result.describe(result.overloads.to_series().idxmax())


def test_an_infeasible_page_has_the_limits_and_cures_and_no_dispatch():
    result, page = solved("infeasible"), Page(html("infeasible"))
    assert page.within("li") == list(result.diagnosis.cures)
    assert page.within("td")[0] == result.describe(result.diagnosis.unmet[0].limit)
    assert "Dispatch" not in page.text


def test_a_large_grid_gives_a_small_page_that_says_what_it_left_out(tmp_path):
    pscopf.solve(ring_case(tmp_path / "ring.m", 3000)).to_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 300_000
    assert "first 200 of 3,000 rows" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["odd names", "infeasible", "overloaded"])
def test_the_notebook_view_has_the_verdict_and_keeps_names_as_text(name):
    result = solved(name)
    view = Page(result._repr_html_())
    assert verdict(result) in view.text and "script" not in view.tags
    assert result.describe(f"wind:{result.network.farms.label[0]}") in view.within("td")


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_a_browser_shows_markup_in_a_name_as_text(tmp_path):
    # Without the page's content policy, which would hide a fault in escaping, and with a probe of the images.
    drawn = "[...document.images].filter(image => image.naturalWidth).length"
    probe = f"""<body onload="document.body.append('drawn ' + {drawn})" """
    unguarded = html("odd names").replace("Content-Security-Policy", "none").replace("<body ", probe)
    (tmp_path / "report.html").write_text(unguarded, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync dump-dom"
    flags += " disable-component-update" + (" no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else "")
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run([*command, (tmp_path / "report.html").as_uri()], capture_output=True, timeout=120, check=True)

    page = Page(done.stdout.decode())
    assert page.within("title") == ["ieee30: Optimal and secure"] and "script" not in page.tags
    assert f"farm {MARKUP} (bus 7)" in page.within("td")
    assert page.text.endswith(f"drawn {len(page.images())}")
    assert MARKUP[:30] in "".join(page.images()[-1].itertext())


def test_report_solves_a_study_first(tmp_path):
    assert main(["report", "ieee30", "--formulation", "opf", "--out", str(tmp_path / "report.html")]) == 0
    assert "NOT N-1 SECURE" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [("--out result.nc", "one of the inputs"), ("--out r.html --solver scipy", "finished result")],
)
def test_report_neither_overwrites_nor_changes_a_result(flags, complaint, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    solved("no wind").save("result.nc")
    assert main(["report", "result.nc", *flags.split()]) == 2
    assert complaint in capsys.readouterr().err
