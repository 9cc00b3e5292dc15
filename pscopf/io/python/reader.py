"""A `Grid` or a result's network as a case."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.grid.network import Deratings, LostElements, Network, Outages
from pscopf.io.assembly.names import GROUPS
from pscopf.io.assembly.outages import can_fail
from pscopf.io.files import GridSource, PresetCase, Reading
from pscopf.io.inspection import Inspection
from pscopf.io.python.grid import case_of
from pscopf.study.schema import Contingency, Interface, PhaseShifter, Security


def read(source: GridSource) -> Reading:
    grid = source.settings.case
    return Reading((_as_case if isinstance(grid, Network) else case_of)(grid, source.inspection))


def _as_case(network: Network, inspection: Inspection) -> PresetCase:
    """Assembly keeps a network's columns, but makes its lists anew. So those go back into a study's terms."""
    label = {kind: getattr(network, group).label for kind, group in GROUPS.items()}
    lost = defaultdict[str, list[str]](list)
    for outage, kind, at in zip(*network.losses.columns().values(), strict=True):
        lost[network.outages.label[outage]].append(f"{kind}:{label[kind][at]}")
    singles = {outage for outage, elements in lost.items() if elements == [outage]}
    outages, lacking, usual = list[str](), list[str](), Security().outages
    for kind, failing in can_fail(network).items():
        every = [f"{kind}:{each}" for each in label[kind][failing]]
        # A whole kind is named as such, so that it also covers what a study adds.
        is_whole = singles.issuperset(every) and (kind in usual or bool(every))
        outages += [kind] if is_whole else [each for each in every if each in singles]
        lacking += [each for each in every if kind in usual and each not in singles]
    if lacking:
        inspection.note(Code.GRID, f"its own outages lack {listing(lacking, 3)}. security.outages replaces them.")

    def interface(at: int, name: str, limit: float, outage_limit: float) -> Interface:
        """Not validated, since a planned outage may have taken all its lines."""
        members = network.interface_lines.take(network.interface_lines.interface == at)
        lines, backwards = (tuple(label["line"][members.line[members.sign == sign]]) for sign in (1, -1))
        after = outage_limit if np.isfinite(outage_limit) else None
        return Interface.model_construct(name=name, lines=lines, reversed=backwards, limit=limit, outage_limit=after)

    taps = {label["line"][line]: network.taps.take(network.taps.line == line) for line in np.unique(network.taps.line)}
    decides = {("control", "commitment"): network.generators.committable.any(), ("control", "whole_taps"): taps}
    return PresetCase(
        replace(network, outages=Outages.empty(), losses=LostElements.empty(), deratings=Deratings.empty()),
        contingencies=tuple(
            Contingency(name=outage.removeprefix("contingency:"), elements=tuple(elements))
            for outage, elements in lost.items()
            if outage not in singles
        ),
        interfaces=tuple(
            interface(at, *row) for at, row in enumerate(zip(*network.interfaces.columns().values(), strict=True))
        ),
        phase_shifters=tuple(
            PhaseShifter(line=label["line"][line], minimum=low, maximum=high, corrective=move)
            for line, low, high, move in zip(*network.shifters.columns().values(), strict=True)
        ),
        tap_tables={line: (table.position, table.degrees) for line, table in taps.items()},
        presets={("control", "participation"): "case", ("security", "outages"): tuple(outages)}
        | {key: True for key, is_used in decides.items() if is_used},
    )
