"""What every state of the plain power flow must obey, checked from the flows themselves."""

import numpy as np

from pscopf.verification.powerflow import CORRECTED


def assert_lawful(verifier, deviation):
    """Kirchhoff's two laws, and AGC in proportion to the weights of the surviving units."""
    network, operation, limits, area = verifier.network, verifier.operation, verifier.limits, verifier.graph.area
    lines, units, links, farms, buses = network.lines, network.generators, network.links, network.farms, network.buses
    incidence = np.eye(len(buses))[lines.from_bus] - np.eye(len(buses))[lines.to_bus]
    for outage in verifier.covered():
        on = verifier.graph.survivors(outage)
        for stage in verifier.stages(outage):
            value, acts = verifier.state(outage, stage).values @ np.append(1, deviation), stage == CORRECTED
            flow, output, transfer = value[limits.lines], value[limits.generators], value[limits.links]
            surplus = -(buses.load - operation.load_relief) * on.load - buses.shunt * on.bus - flow @ incidence
            np.add.at(surplus, units.bus, output)
            np.add.at(surplus, farms.bus, (operation.wind + deviation) * on.wind)
            np.add.at(surplus, links.to_bus, transfer)
            np.add.at(surplus, links.from_bus, -transfer)
            np.testing.assert_allclose(np.bincount(area, surplus), value[limits.areas], atol=1e-8)
            assert np.abs(surplus[np.abs(value[limits.areas])[area] < 1e-9]).max(initial=0) < 1e-8

            shift = lines.shift.copy()
            shift[network.shifters.line] = np.radians(operation.shift + acts * operation.corrective_shift[outage])
            across = (flow / lines.susceptance + shift)[on.line]
            angle = np.linalg.lstsq(incidence[on.line], across)[0]
            assert np.abs(incidence[on.line] @ angle - across).max(initial=0) < 1e-10

            asked = operation.dispatch - operation.shares * ((area[units.bus, None] == area[farms.bus]) @ deviation)
            asked[units.corrective > 0] += acts * operation.corrective_generation[outage]
            moved, weight, own = output - asked * on.generator, units.participation * on.generator, area[units.bus]
            total = np.bincount(own, weight, verifier.graph.areas)
            share = weight / np.where(total > 0, total, 1)[own]
            np.testing.assert_allclose(moved, share * np.bincount(own, moved)[own], atol=1e-8)
            assert not value[limits.areas][total > 0].any()
            wanted = operation.setpoint + acts * operation.correction[outage] + operation.link_gain @ deviation
            np.testing.assert_allclose(transfer, wanted * on.hvdc, atol=1e-8)
