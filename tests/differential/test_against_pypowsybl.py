"""Small grids of all that IIDM has: flows, outages, ratings and AC states are pypowsybl's."""

import numpy as np
import pandas as pd
import pypowsybl as pp
import pytest
from hypothesis import assume, given, note, settings
from hypothesis import strategies as st

from differential import ac_state, assert_the_tool_agrees, checked, tenths
from grid_reading import by_label
from powsybl_grids import dc_flows
from pscopf.verification.ac.check import ac_check

pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")

KV = 400.0
EXTRAS = """line open_line transformer shifter three_winding boundary tie vsc emulating lcc
    generator curve battery load shunt compensator""".split()  # noqa: SIM905


class Builder:
    """Stations of one or two busbars, with or without nodes. In those with nodes, a feeder may share a breaker."""

    def __init__(self, draw):
        self.draw, self.network, self.count = draw, pp.network.create_empty(), 0
        self.network.create_substations(id="S")
        self.bars, self.nodes, self.last = {}, {}, {}
        for level in "ABC":
            detailed, bars = draw(st.booleans()), [f"{level}{at}" for at in range(draw(st.integers(1, 2)))]
            kind = "NODE_BREAKER" if detailed else "BUS_BREAKER"
            self.network.create_voltage_levels(id=level, substation_id="S", topology_kind=kind, nominal_v=KV)
            self.bars[level] = bars
            for at, bar in enumerate(bars):
                if detailed:
                    self.network.create_busbar_sections(id=bar, voltage_level_id=level, node=at)
                else:
                    self.network.create_buses(id=bar, voltage_level_id=level)
            self.nodes |= {level: 2} if detailed else {}
            if len(bars) == 2:
                ends = {"node1": 0, "node2": 1} if detailed else {"bus1_id": bars[0], "bus2_id": bars[1]}
                self.network.create_switches(id=self.name(), voltage_level_id=level, kind="BREAKER", **ends)

    def name(self):
        self.count += 1
        return f"E{self.count}"

    def place(self, level, side="", may_share=True):
        bar = self.draw(st.integers(0, len(self.bars[level]) - 1))
        if level not in self.nodes:
            return {f"voltage_level{side}_id": level, f"bus{side}_id": self.bars[level][bar]}
        node = self.nodes[level] = self.nodes[level] + 1
        shares = may_share and level in self.last and self.draw(st.sampled_from([False, False, False, True]))
        start, kind = (self.last[level], "DISCONNECTOR") if shares else (bar, "BREAKER")
        self.network.create_switches(id=self.name(), voltage_level_id=level, node1=start, node2=node, kind=kind)
        self.last |= {level: node} if may_share else {}
        return {f"voltage_level{side}_id": level, f"node{side}": node}

    def add(self, kind, *levels, **values):
        key, sides = self.name(), [""] if len(levels) == 1 else "123"
        places = [self.place(level, side) for level, side in zip(levels, sides, strict=False)]
        getattr(self.network, f"create_{kind}")(id=key, **{k: v for each in places for k, v in each.items()}, **values)
        return key

    def line(self, start, end):
        key = self.add("lines", start, end, r=2.0, x=self.draw(tenths(10, 60)), b1=1e-4, b2=2e-4)
        kind, side = self.draw(st.sampled_from(["CURRENT", "ACTIVE_POWER"])), self.draw(st.sampled_from(["ONE", "TWO"]))
        limit = {"side": side, "name": "", "type": kind, "value": self.draw(tenths(10, 150)), "acceptable_duration": -1}
        self.network.create_operational_limits(element_id=key, **limit)
        return key

    def extra(self, what, start, end, third):
        network, power = self.network, self.draw(tenths(5, 60))
        if what in ("line", "open_line"):
            key = self.line(start, end)
            if what == "open_line" and end not in self.nodes:
                network.update_lines(id=key, connected2=False)
        elif what in ("transformer", "shifter"):
            key = self.add("2_windings_transformers", start, end, rated_u1=KV, rated_u2=404.0, r=1.0, x=50.0, b=-1e-5)
            steps = pd.DataFrame(
                {"r": 0.0, "x": [0.0, 20.0], "g": 0.0, "b": 0.0, "rho": [1, 1.01]}, pd.Index([key] * 2, name="id")
            )
            changer = pd.DataFrame({"low_tap": 0, "tap": 1, "regulating": False}, pd.Index([key], name="id"))
            if what == "shifter":
                network.create_phase_tap_changers(
                    changer.assign(regulation_mode="CURRENT_LIMITER"), steps.assign(alpha=[0, power / 30])
                )
            else:
                network.create_ratio_tap_changers(changer.assign(oltc=True), steps)
        elif what == "three_winding":
            legs = {
                f"{name}{side}": value for side in "123" for name, value in (("r", 1.0), ("x", 30.0), ("rated_u", KV))
            }
            self.add("3_windings_transformers", start, end, third, rated_u0=KV, **legs)
        elif what == "boundary":
            self.add("boundary_lines", start, p0=power, q0=5.0, r=1.0, x=20.0, g=0.0, b=0.0)
        elif what == "tie":
            halves = [
                self.add("boundary_lines", level, p0=0.0, q0=0.0, r=1.0, x=20.0, g=0.0, b=0.0) for level in (start, end)
            ]
            network.create_tie_lines(id=self.name(), boundary_line1_id=halves[0], boundary_line2_id=halves[1])
        elif what in ("vsc", "emulating", "lcc"):
            loss = 1.0 * (what != "emulating" and self.draw(st.booleans()))
            values = {"power_factor": 0.9} if what == "lcc" else {"voltage_regulator_on": False, "target_q": 3.0}
            kind = f"{'lcc' if what == 'lcc' else 'vsc'}_converter_stations"
            ends = {
                f"converter_station{at}_id": self.add(kind, level, loss_factor=loss, **values)
                for at, level in ((1, start), (2, end))
            }
            mode = self.draw(st.sampled_from(["SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"]))
            key = self.name()
            network.create_hvdc_lines(
                id=key, r=0.0, nominal_v=KV, max_p=900.0, target_p=power, converters_mode=mode, **ends
            )
            if what == "emulating":
                network.create_extensions(
                    "hvdcAngleDroopActivePowerControl", id=key, droop=40.0, p0=power, enabled=True
                )
        elif what in ("generator", "curve"):
            holds = {
                "voltage_regulator_on": what == "curve" or self.draw(st.booleans()),
                "target_v": 404.0,
                "target_q": 4.0,
            }
            key = self.add("generators", start, min_p=0.0, max_p=100.0, target_p=power, **holds)
            if what == "curve":
                network.create_curve_reactive_limits(
                    id=[key] * 2, p=[0.0, 100.0], min_q=[-30.0, -5.0], max_q=[30.0, 5.0]
                )
        elif what == "battery":
            self.add("batteries", start, min_p=-99.0, max_p=99.0, target_p=-power, target_q=2.0)
        elif what == "load":
            self.add("loads", start, p0=power, q0=power / 4)
        elif what == "shunt":
            place, key = self.place(start), self.name()
            shunt = pd.DataFrame({"model_type": "LINEAR", "section_count": 1, **place}, pd.Index([key], name="id"))
            sections = {"g_per_section": 1e-6, "b_per_section": power / KV**2, "max_section_count": 1}
            network.create_shunt_compensators(shunt, pd.DataFrame(sections, shunt.index))
        else:
            values = {"regulation_mode": "REACTIVE_POWER", "regulating": True, "target_q": power, "target_v": KV}
            self.add("static_var_compensators", start, b_min=-1e-3, b_max=1e-3, **values)


@st.composite
def grids(draw):
    builder = Builder(draw)
    network, place = builder.network, builder.place("A", may_share=False)
    network.create_generators(
        id="G", min_p=-900.0, max_p=900.0, target_p=100.0, target_v=404.0, voltage_regulator_on=True, **place
    )
    network.create_extensions("slackTerminal", voltage_level_id="A", element_id="G")
    builder.add("loads", "B", p0=draw(tenths(50, 200)), q0=20.0)
    for start, end in ("AB", "BC", "CA"):
        builder.line(start, end)
    for what in draw(st.lists(st.sampled_from(EXTRAS), max_size=6)):
        builder.extra(what, *draw(st.permutations("ABC")))
    note(network.save_to_string())
    return network


@pytest.mark.slow
@settings(max_examples=20)
@given(grids())
def test_flows_outages_ratings_and_voltages(network):
    found = checked(network, "G")
    if any("no AC path is left" in warning for warning in found.warnings):
        assert not found.secure
        return
    assert_the_tool_agrees(found)

    lines, (solved, theirs) = found.answer.network.lines, dc_flows(network, distributed=False)
    ours = found.answer.data["flow"].to_series()
    assert ours[ours.index.isin(theirs.index)].to_dict() == pytest.approx(
        theirs.reindex(ours.index).dropna().to_dict(), abs=1e-3
    )
    broken = (
        pp.security.create_analysis().run_dc(solved, pp.loadflow.Parameters(distributed_slack=False)).limit_violations
    )
    margin = (ours.abs() - pd.Series(by_label(lines, "rating"))).drop(network.get_hvdc_lines().index, errors="ignore")
    assume(margin.abs().min() > 1e-3)
    assert set(margin.index[margin > 0]) == set(broken.index.get_level_values("subject_id")) & set(lines.label)

    if len(network.get_extensions("hvdcAngleDroopActivePowerControl")):
        assert "does not follow the AC angles" in str(ac_check([found.answer], outages=0).warnings)
        return
    tight = {"newtonRaphsonConvEpsPerEq": "1e-9"}
    assume(pp.loadflow.run_ac(solved, pp.loadflow.Parameters(distributed_slack=False, provider_parameters=tight))[0])
    voltage, apparent = ac_state(found)
    expected = solved.get_buses()["v_mag"].dropna() / KV
    assert {bus: voltage[bus] for bus in expected.index} == pytest.approx(expected.to_dict(), abs=1e-5)
    branches = solved.get_branches().reindex(list(apparent)).dropna(subset="p1")
    assert [apparent[key] for key in branches.index] == pytest.approx(
        np.hypot(branches["p1"], branches["q1"]).tolist(), abs=0.05
    )


@pytest.mark.parametrize(("kind", "beside"), [("vsc", 1), ("lcc", 1), ("vsc", 3)])
def test_a_link_behind_the_same_breaker_is_lost_in_the_second_opinion_too(kind, beside):
    """The converter shares a breaker with a line at node 1, or a load at node 3. Alone, pypowsybl trips the first."""
    network = pp.network.create_empty()
    converter = {"vsc": {"voltage_regulator_on": False, "target_q": 0.0}, "lcc": {"power_factor": 0.9}}[kind]
    for level in "AB":
        network.create_substations(id=f"S{level}")
        network.create_voltage_levels(id=level, substation_id=f"S{level}", topology_kind="NODE_BREAKER", nominal_v=KV)
        network.create_busbar_sections(id=f"{level}0", voltage_level_id=level, node=0)
        for node in (1, 2, 3, 4):
            start, switch = (beside, "DISCONNECTOR") if (level, node) == ("B", 4) else (0, "BREAKER")
            network.create_switches(id=f"{level}{node}", voltage_level_id=level, node1=start, node2=node, kind=switch)
        create = getattr(network, f"create_{kind}_converter_stations")
        create(id=f"C{level}", voltage_level_id=level, node=4, loss_factor=0.0, **converter)
    for node in (1, 2):
        ends = {"voltage_level1_id": "A", "node1": node, "voltage_level2_id": "B", "node2": node}
        network.create_lines(id=f"L{node}", r=0.0, x=10.0, **ends)
    limits = {"min_p": 0.0, "max_p": 500.0, "target_v": KV, "voltage_regulator_on": True}
    network.create_generators(id="G", voltage_level_id="A", node=3, target_p=100.0, **limits)
    network.create_loads(id="D", voltage_level_id="B", node=3, p0=100.0, q0=0.0)
    ends = {"converter_station1_id": "CA", "converter_station2_id": "CB"}
    mode = "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
    network.create_hvdc_lines(id="H", r=0.0, nominal_v=KV, max_p=100.0, target_p=30.0, converters_mode=mode, **ends)

    check = checked(network, "G")
    assert_the_tool_agrees(check)
    assert any("after 4 outages" in finding.message for finding in check.findings)
    assert check.answer.data["worst_flow"].sel(line="L2") == pytest.approx(100 if beside == 1 else 70)
