"""The outages of a study as low-rank changes to the intact network. The declaration and the scan both read this:

    after[limit, outage] = value[limit] + sum(factor[limit, j] * value[lost[j]] for each j that the outage loses)

`value` is the intact network's, with any corrections made and AGC answering them. For one meshed line the factor is
the LODF. For a generator, load, farm or bridge it is the response to AGC making up the lost injection.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from pscopf.grid.elements import Sensitivities
from pscopf.grid.factorisation import BATCH
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.grid.topology import placement, ranges
from pscopf.model.contingencies import compensate, lost_elements
from pscopf.uncertainty.sets import UncertaintySet, row_labels

# Up to this many (limit, lost quantity) pairs, all factors are worth keeping: 16 MB.
MOST_KEPT_FACTORS = 2_000_000


class States:
    """Outages are numbered among those that are checked. The first is `base`, which loses nothing."""

    def __init__(self, sensitivities: Sensitivities, wanted: Bools, skip_splits: bool = False) -> None:
        """`wanted` chooses among the network's outages."""
        self.sensitivities, self.elements = sensitivities, sensitivities.elements
        network, count = sensitivities.network, len(wanted)
        parts = list(compensate(sensitivities, wanted))
        split, stranded, outage, lost = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("split", "stranded", "outage", "lost")
        )
        self.skipped = np.sort(split) if skip_splits else split[:0]
        # These three are positions among the network's outages.
        self.checked: Ints = np.setdiff1d(np.flatnonzero(wanted), self.skipped)
        self.islanding: Ints = np.setdiff1d(np.union1d(split, stranded), self.skipped)
        self.label = network.outages.label[self.checked]

        offsets = np.cumsum([0, *(len(part.lost) for part in parts)])
        slot = np.concatenate([part.pattern[0] + offset for part, offset in zip(parts, offsets, strict=False)])
        terminal, amount = (np.concatenate([part.pattern[at] for part in parts]) for at in (1, 2))
        terminals = len(network.buses) + 2 * len(sensitivities.area_weight)
        order = np.argsort(outage, kind="stable")
        order = order[np.isin(outage[order], self.checked)]
        self.pattern = sparse.csr_array((amount, (slot, terminal)), shape=(len(lost), terminals))[order]
        self.lost: Ints = lost[order]
        # An outage's lost quantities are those from `first[outage]` up to `first[outage + 1]`.
        self.first: Ints = np.concatenate([[0], np.cumsum(np.bincount(outage, minlength=count)[self.checked])])

        cause, bus = (np.concatenate([part.deenergised[at] for part in parts]) for at in (0, 1))
        by_outage = sparse.csr_array((np.ones(len(bus)), (cause, bus)), (count, len(network.buses)))
        self.deenergised = by_outage[self.checked]

    def __len__(self) -> int:
        return len(self.checked)

    @cached_property
    def dead(self) -> sparse.csr_array:
        """By (limit, outage): true where the element is lost or de-energised, so that its limit no longer applies."""
        sensitivities, elements, losses = self.sensitivities, self.elements, self.sensitivities.network.losses
        entries = (np.ones(len(losses)), (lost_elements(sensitivities), losses.outage))
        named = sparse.csr_array(entries, (elements.count, len(sensitivities.network.outages)))[:, self.checked]
        by_area = sparse.coo_array(sensitivities.in_area @ self.deenergised.T)
        whole = by_area.data == np.bincount(sensitivities.topology.area)[by_area.row]
        entries = (np.ones(whole.sum()), (elements.areas.start + by_area.row[whole], by_area.col[whole]))
        gone = named + abs(elements.incidence).T @ self.deenergised.T + sparse.csr_array(entries, named.shape)
        # A phase shifter goes with its line.
        owner = np.arange(elements.limits)
        owner[elements.shifters] = sensitivities.network.shifters.line
        return sparse.csr_array(gone)[owner] > 0

    def survives(self, limit: Ints, outage: Ints) -> Bools:
        return ~self.dead[limit, outage] if len(limit) else np.zeros(0, dtype=bool)

    def derating(self, limit: Ints, outage: Ints, side: Ints, phase: Ints) -> Floats:
        return self.sensitivities.network.deratings.of(limit, self.checked[outage], side, phase)

    def participation(self, limit: Ints, outage: Ints) -> Floats:
        """The paper's d: a generator's AGC weight over that of its area's survivors. It is 0 for a lost one."""
        grid, unit = self.sensitivities, limit - self.elements.generators.start
        if not len(limit):
            return np.zeros(0)
        weight = grid.participation_factor[unit] * self.survives(limit, outage)
        surviving = 1 - self._lost_participation[grid.generator_area[unit], outage]
        return weight / np.maximum(surviving, np.where(weight > 0, weight, 1))

    @cached_property
    def _lost_participation(self) -> sparse.csr_array:
        """By (area, outage)."""
        grid, lost = self.sensitivities, self.dead[self.elements.generators].astype(float)
        by_area = grid.in_area @ grid.at_generators @ sparse.diags_array(grid.participation_factor)
        return sparse.csr_array(by_area @ lost)

    @cached_property
    def reduced_interfaces(self) -> sparse.csr_array:
        """By (limit, outage): true where an interface has lost a line, which then counts as 0."""
        elements = self.elements
        by_interface = abs(elements.members) @ self.dead[elements.lines].astype(float)
        return sparse.csr_array(placement(elements.positions("interface"), elements.limits) @ by_interface) > 0

    @cached_property
    def unscanned(self) -> sparse.csr_array:
        """By (limit, outage): the pairs for which the factors alone do not give the limit's value."""
        return sparse.csr_array(self.dead + self.reduced_interfaces)

    @cached_property
    def probes(self) -> sparse.csr_array:
        """By (limit, terminal). On the buses: its flow by angle. On the rest: what it feels of them directly."""
        sensitivities, elements = self.sensitivities, self.elements
        by_angle, areas = sensitivities.factorisation.flow_by_angle, len(sensitivities.area_weight)
        on_buses = placement(elements.positions("line"), elements.limits) @ by_angle
        on_buses += placement(elements.positions("interface"), elements.limits) @ elements.members @ by_angle
        entries = (sensitivities.participation_factor, (elements.positions("generator"), sensitivities.generator_area))
        on_agc = sparse.csr_array(entries, (elements.limits, areas))
        return sparse.hstack([on_buses, on_agc, -placement(elements.positions("area"), elements.limits)], format="csr")

    @cached_property
    def agc(self) -> sparse.csr_array:
        """By (area, bus): where each MW of AGC is injected."""
        grid = self.sensitivities
        return sparse.csr_array(grid.in_area @ sparse.diags_array(grid.at_generators @ grid.participation_factor))

    def _potentials(self, limits: Ints) -> Floats:
        """By (terminal, limit): the limit's change for each MW at the terminal. On the buses that is the PTDF."""
        potential, (areas, buses) = self.probes[limits].T.toarray(), self.agc.shape
        flows = np.flatnonzero(potential[:buses].any(axis=0))
        potential[:buses, flows] = self.sensitivities.factorisation.angles(potential[:buses, flows])
        potential[buses : buses + areas] += self.agc @ potential[:buses]
        return potential

    @cached_property
    def kept_factors(self) -> Floats | None:
        """By (lost quantity, limit), on a small grid."""
        limits = self.elements.limits
        if max(self.pattern.shape) * limits > MOST_KEPT_FACTORS and len(self.lost):
            return None
        return self.pattern @ self._potentials(np.arange(limits)) if len(self.lost) else np.zeros((0, limits))

    def factors(self, limits: Ints) -> Floats:
        """By (lost quantity, given limit)."""
        return self.pattern @ self._potentials(limits) if self.kept_factors is None else self.kept_factors[:, limits]

    def summed(self, weights: Floats) -> sparse.csr_array:
        """By (outage, lost quantity): the sum over each outage's own, with these weights."""
        return sparse.csr_array((weights, np.arange(len(weights)), self.first), (len(self), len(weights)))

    def margin(self, uncertainty: UncertaintySet, slopes: Floats, limit: Ints, outage: Ints, side: Ints) -> Floats:
        """Of rows with these slopes. One whose element is lost has no limit, and a function is not asked for it."""
        if not uncertainty.is_set:
            slopes = slopes * self.survives(limit, outage)[:, None]
        return uncertainty.row_margin(slopes, lambda: row_labels(self.elements.label, self.label, limit, outage, side))

    def slots(self, outage: Ints) -> tuple[Ints, Ints]:
        """The lost quantities of each outage, end to end, and how many each has."""
        count = self.first[outage + 1] - self.first[outage]
        return ranges(self.first[outage], count), count

    def with_factors(self, outage: Ints, factor: Floats) -> sparse.csr_array:
        """By (pair, element), from the factors of each pair's lost quantities, end to end."""
        slot, count = self.slots(outage)
        starts = np.concatenate([[0], np.cumsum(count)])
        return sparse.csr_array((factor, self.lost[slot], starts), shape=(len(outage), self.elements.count))

    def transfer(self, limit: Ints, outage: Ints) -> sparse.csr_array:
        """By (pair, element): what the outage adds to the limit's value for each MW of each intact quantity."""
        transfer, elements = self._factors(limit, outage), self.elements
        interfaces = np.flatnonzero(limit >= elements.interfaces.start)
        if not len(interfaces):
            return transfer
        members = sparse.coo_array(elements.members[limit[interfaces] - elements.interfaces.start])
        gone = ~self.survives(members.col, outage[interfaces[members.row]])
        pair, line = interfaces[members.row[gone]], members.col[gone].astype(np.intp)
        as_if_there = placement(line, elements.count).T + self._factors(line, outage[pair])
        signs = placement(pair, len(limit)) @ sparse.diags_array(members.data[gone])
        return sparse.csr_array(transfer - signs @ as_if_there)

    def after(self, outages: Ints, by_element: Floats) -> Floats:
        """By (limit, outage, case): every limit's value after each outage, from the intact ones by (element, case)."""
        elements, (areas, buses), (slot, count) = self.elements, self.agc.shape, self.slots(outages)
        lost = np.zeros((len(slot), len(outages), by_element.shape[1]))
        lost[np.arange(len(slot)), np.repeat(np.arange(len(outages)), count)] = by_element[self.lost[slot]]
        potential = self.pattern[slot].T @ lost.reshape(len(slot), len(outages) * by_element.shape[1])
        injection = potential[:buses] + self.agc.T @ potential[buses : buses + areas]
        potential[:buses] = self.sensitivities.factorisation.angles(injection)
        value = by_element[: elements.limits, None] + (self.probes @ potential).reshape(-1, *lost.shape[1:])
        value[self.dead[:, outages].nonzero()] = 0
        flat = value.reshape(len(value), -1)
        flat[elements.interfaces] = elements.members @ flat[elements.lines]
        return value

    def _factors(self, limit: Ints, outage: Ints) -> sparse.csr_array:
        slot, count = self.slots(outage)
        limit_of_slot = np.repeat(limit, count)
        if self.kept_factors is not None:
            return self.with_factors(outage, self.kept_factors[slot, limit_of_slot])
        factor, (distinct, column) = np.zeros(len(slot)), np.unique(limit_of_slot, return_inverse=True)
        for start in range(0, len(distinct), BATCH):
            potential, at = self._potentials(distinct[start : start + BATCH]), column // BATCH == start // BATCH
            entries = sparse.coo_array(self.pattern[slot[at]])
            terms = entries.data * potential[entries.col, column[at][entries.row] - start]
            factor[at] = np.bincount(entries.row, terms, at.sum())
        return self.with_factors(outage, factor)
