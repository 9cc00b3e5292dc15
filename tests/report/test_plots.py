import io
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from scipy.spatial.distance import pdist

import pscopf
from pscopf.report.plots.graph_layout import crossings, lay_out
from pscopf.report.plots.images import house_style, svg
from pscopf.report.plots.style import blank, literal
from report_results import ring_case, solved


def drawn(figure, label):
    (artist,) = (artist for artist in figure.axes[0].get_children() if artist.get_label() == label)
    return artist


def strokes(figure):
    collections = (own for own in figure.axes[0].collections if isinstance(own, LineCollection))
    return {own.get_label(): len(own.get_segments()) for own in collections}


def test_reserves_reach_out_from_the_output():
    result = solved("robust")
    bars = {bars.get_label(): bars for bars in result.plot("dispatch").axes[0].containers}
    down, up = (result.data[name] for name in ("reserve_down", "reserve_up"))
    np.testing.assert_allclose([bar.get_x() for bar in bars["reserve down"]], result.dispatch - down)
    np.testing.assert_allclose([bar.get_x() + bar.get_width() for bar in bars["reserve up"]], result.dispatch + up)


@pytest.mark.parametrize(("name", "legend"), [("overloaded", "overloaded"), ("infeasible", "limit cannot be met")])
def test_the_network_draws_each_line_once_and_marks_those_past_their_limit(name, legend):
    result = solved(name)
    past = [item.limit for item in result.diagnosis.unmet] if result.diagnosis else result.data["limit"].values
    found = strokes(result.plot("network"))
    assert sum(found.values()) == 41
    assert found[legend] == sum(limit.startswith("line:") for limit in past) > 0


def test_a_large_network_shows_its_congested_part_and_says_so(tmp_path):
    figure = pscopf.solve(ring_case(tmp_path / "ring.m", 400)).plot("network")
    assert "of 400 buses" in figure.axes[0].get_title("left")
    assert strokes(figure)["at its rating"] == 1 and sum(strokes(figure).values()) < 100
    assert "line 1" in [text.get_text() for text in figure.axes[0].texts]


def test_discarded_samples_are_drawn_outside_the_box():
    figure = solved("discarding").plot("wind")
    box = drawn(figure, "box covered").get_bbox().padded(1e-9)
    assert [box.contains(*point) for point in drawn(figure, "discarded").get_xydata()] == [False] * 3
    assert all(box.contains(*point) for point in drawn(figure, "sample").get_xydata())


def test_the_path_ends_at_the_objective():
    result = solved("discarding")
    assert result.plot("path").axes[0].lines[0].get_xydata()[-1] == pytest.approx([3, result.objective])


def test_a_cut_plot_says_so():
    assert "20 widest of 23 farms" in solved("many farms").plot("wind").axes[0].get_title("left")


@pytest.mark.parametrize(
    ("name", "kind", "complaint"),
    [
        ("robust", "price", "Did you mean 'prices'"),
        ("robust", "path", "not 'discarding'"),
        ("no wind", "wind", "no wind samples"),
        ("infeasible", "dispatch", "infeasible. It has: network, wind"),
    ],
)
def test_a_plot_that_does_not_exist_is_explained(name, kind, complaint):
    with pytest.raises(pscopf.InputError, match=complaint):
        solved(name).plot(kind)


@pytest.mark.parametrize("name", ["$a$", r"$\bad{$", r"\$a\$", r"a\\$b$", "<b>&amp;", "風", "a\x00\x1b\uffffb"])
def test_a_name_is_drawn_as_it_is_written(name):
    with house_style():
        figure, axes = blank(1.0)
        axes.set_xlabel(literal(name))
        texts = list(ElementTree.parse(io.BytesIO(svg(figure))).getroot().itertext())
    assert name.replace("\x00\x1b\uffff", "\ufffd" * 3) in texts


def test_a_lattice_and_its_islands_are_laid_out_untangled():
    node = np.arange(36).reshape(6, 6)
    across, along = np.dstack([node[:, :-1], node[:, 1:]]), np.dstack([node[:-1], node[1:]])
    edges = np.vstack([across.reshape(-1, 2), along.reshape(-1, 2), [[36, 37], [36, 37], [37, 38]]])
    position = lay_out(40, edges)
    assert crossings(position, edges) == 0 and pdist(position).min() > 0.5
    assert crossings(np.array([[0, 0], [1, 1], [0, 1], [1, 0]]), np.array([[0, 1], [2, 3]])) == 1


def test_plots_leave_pyplot_and_the_settings_alone(tmp_path):
    solved("discarding").save(tmp_path / "result.nc")
    script = """
import sys, matplotlib, pscopf
matplotlib.rcParams["axes.facecolor"] = "black"
before, result = dict(dict.items(matplotlib.rcParams)), pscopf.load_result("result.nc")
for kind in ("dispatch", "network", "prices", "wind", "path"):
    result.plot(kind)
result.to_html("report.html")
assert dict(dict.items(matplotlib.rcParams)) == before and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], cwd=tmp_path, check=True)
