"""Reports that the tests of pages, plots and the browser share, each made once."""

import base64
import tempfile
from contextlib import nullcontext
from functools import cache
from html.parser import HTMLParser
from pathlib import Path
from unittest.mock import patch
from xml.etree import ElementTree

import pscopf
from pscopf.results.check import check_page
from pscopf.results.page import report_page
from report_results import solved

# A cheap unit at bus 1 and a dear one at bus 2 feed 100 MW at bus 2 over two lines of 60 MW, and 5 MW on a spur.
# Unsecured, the cheap unit gives all 105 MW for 1,050. Secured, it gives 60 MW, and the cost is 600 + 45 × 30 = 1,950.
CORRIDOR = """function mpc = corridor
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 135 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 135 1 1.1 0.9; 3 1 5 0 0 0 1 1 0 135 1 1.1 0.9];
mpc.gen = [1 105 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 50 0];
mpc.branch = [1 2 0 0.1 0 60 0 0 0 0 1 -360 360; 1 2 0 0.1 0 60 0 0 0 0 1 -360 360; 2 3 0 0.1 0 60 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""
LOADS = "time,1\n2030-01-07 00:00,42\n2030-01-07 00:30,105\n2030-01-07 01:00,126\n"
MOVES = {"schedule": {"up_price": 3, "down_price": 1}}
DAY = {"periods.loads": "loads.csv"}
STUDIES = {
    "corridor": {},
    "redispatch": MOVES,
    "shedding": {"network.load_scale": 1.2, "control.shedding_price": 1000},
    "day with an infeasible hour": DAY | MOVES,
    "day with a store": DAY | {"storage": [{"name": "cell", "bus": 2, "power": 20, "energy": 15, "initial": 0}]},
    "every control": {
        "hvdc": [{"name": "dc", "from_bus": 1, "to_bus": 2, "capacity": 5}],
        "generator": [{"match": ["2"], "corrective": 30}],
        "interface": [{"name": "cut", "lines": ["1", "2"], "limit": 110}],
        "phase_shifter": [{"line": "1", "minimum": -1, "maximum": 1}],
        "security.emergency_rating": 1.25,
        "wind": [{"name": "hill", "bus": 1, "forecast": 90, "capacity": 100, "curtailment_price": 1}],
    },
}


def on_corridor(run, name, more=None):
    with tempfile.TemporaryDirectory() as folder:
        (case := Path(folder) / "corridor.m").write_text(CORRIDOR)
        (loads := Path(folder) / "loads.csv").write_text(LOADS)
        settings = {"security.outages": ["line"], "formulation.name": "scopf", **STUDIES[name], **(more or {})}
        return run(
            pscopf.load_study(case, settings | ({"periods.loads": loads} if "periods.loads" in settings else {}))
        )


@cache
def result_of(name):
    return on_corridor(pscopf.solve, name) if name in STUDIES else solved(name)


def undrawn():
    """Rendering the plots takes most of a page's time, and tests of its text can do without."""
    return patch("pscopf.results.plots.style.svg", lambda figure: b"<svg/>")


@cache
def html(name, drawn=False):
    with nullcontext() if drawn else undrawn():
        return report_page(result_of(name), result_of(name).versions)


def check_html(name, drawn=False):
    with nullcontext() if drawn else undrawn():
        return check_page(on_corridor(pscopf.check, name))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.addresses, self.classes, self.tables = [], [], [], set(), {}
        self._rows, self._in_cell = [], False
        self.feed(html)
        self.text = "\n".join(text for _, text in self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "srcset", "href")]
        self.classes |= set(dict(attributes).get("class", "").split())
        if tag == "table":
            self._rows = self.tables[dict(attributes).get("aria-label", "")] = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, text):
        if self._in_cell:
            self._rows[-1][-1] += text
        if text.strip() and self.tags[-1] not in ("style", "script"):
            self.texts.append((self.tags[-1], text.strip()))

    def within(self, tag):
        return [text for own, text in self.texts if own == tag]

    def table(self, start):
        """Its rows by header."""
        ((header, *rows),) = (rows for title, rows in self.tables.items() if title.startswith(start))
        return [dict(zip(header, row, strict=True)) for row in rows]

    def opening(self):
        return "\n".join(text for _, text in self.texts[: [tag for tag, _ in self.texts].index("h2")])

    def images(self):
        prefix, addresses = "data:image/svg+xml;base64,", [own for own in self.addresses if not own.startswith("#")]
        assert all(address.startswith(prefix) for address in addresses)
        return [ElementTree.fromstring(base64.b64decode(own.removeprefix(prefix))) for own in addresses]
