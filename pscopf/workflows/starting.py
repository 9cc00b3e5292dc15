"""A remedy for an answer that is infeasible or sheds load: to start units that the study has off."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pscopf.errors import InputError, SolverError, listing
from pscopf.findings import Code
from pscopf.grid.case import Period
from pscopf.grid.network import Network
from pscopf.io.assembly.assembly import startable_units
from pscopf.model.controls import are_coupled
from pscopf.progress import Clock
from pscopf.results.answer import Answer
from pscopf.study.loading import load_study
from pscopf.words import amount
from pscopf.workflows.setup import Prepared, prepare

# Only the names are wanted, so a loose gap will do.
_TRIAL = {"solver.name": "highs", "solver.options": None, "solver.gap": 0.05, "security.ac": False}
# The trial is bounded by its size and not by the clock, so that a study always gets the same advice.
_SHORT_SEARCH = {"solver.options": {"mip_max_nodes": 200}}
_MOST_STATUSES, _MOST_BUSES = 5_000, 30_000  # each summed over the periods
_MOST_PERIODS = 24  # of those that fail, where they are not coupled
_WORTHWHILE = 0.9  # of the energy shed, that may be left
_NEGLIGIBLE = 1e-6  # MW


def with_starts_tried(
    prepared: Prepared, answers: list[Answer], solve: Callable[[Prepared], list[Answer]]
) -> list[Answer]:
    failing = [each for each in answers if each.status != "optimal" or each.values("shedding").any()]
    if not failing or prepared.inputs.case is None:
        return answers
    tried = (
        answers
        if are_coupled(prepared.periods, prepared.study) or prepared.study.guarantees_horizon
        else failing[:_MOST_PERIODS]
    )
    # A committable unit has no AGC weight, so one that mostly runs is left as it is.
    hours_on = Counter(label for each in answers for label in each.network.generators.label)
    always = set.intersection(*(set(each.network.generators.label) for each in failing))
    units = startable_units(prepared.inputs.case, prepared.study, prepared.inputs.tables)
    units = units.take(
        np.array([label not in always and 2 * hours_on[label] <= len(answers) for label in units.label], bool)
    )
    buses = sum(len(each.network.buses) for each in tried)
    if not 0 < len(units) * len(tried) <= _MOST_STATUSES or buses > _MOST_BUSES:
        return answers
    rules = [rule.model_dump(exclude_unset=True) for rule in prepared.study.generator]
    rules.append({"match": units.label, "committable": True})
    try:
        prepared.clock.say("trying to start units")
        clock = Clock(prepared.clock.remaining())
        trial = prepare(load_study(prepared.study, _TRIAL, _SHORT_SEARCH, {"generator": rules}), prepared.inputs)
        networks = {each.time: each.network for each in tried}
        periods = [_derated_like(each, networks[each.time]) for each in trial.periods if each.time in networks]
        better = solve(replace(trial, periods=periods, clock=clock))
    except (InputError, SolverError, KeyboardInterrupt):
        return answers
    before, after = (sum(each.hours * each.values("shedding").sum() for each in plan) for plan in (tried, better))
    is_solved = all(each.status == "optimal" for each in tried)
    if better[0].status != "optimal" or (is_solved and after > _WORTHWHILE * before):
        return answers
    started = set[str]()
    for old, new in zip(tried, better, strict=True):  # A unit whose start is free may be on, and yet of no use.
        is_used = (new.values("dispatch") != 0) | (new.values("reserve_up") > _NEGLIGIBLE)
        started |= set(new.values("generator")[is_used]) - set(old.network.generators.label)
    if not (names := listing(units.known_as[np.isin(units.label, list(started))], 40)):
        return answers
    cure = f"start {names}: give them committable = true in a [[generator]] entry."
    if is_solved:
        finding = Code.STARTS.finding(f"To shed {amount(after)} MWh in the place of {amount(before)}, {cure}")
        return [replace(each, notes=(*each.notes, finding)) if each is failing[0] else each for each in answers]
    diagnoses = (
        each.diagnosis and replace(each.diagnosis, cures=(f"To have a dispatch, {cure}", *each.diagnosis.cures))
        for each in answers
    )
    return [replace(each, diagnosis=diagnosis) for each, diagnosis in zip(answers, diagnoses, strict=True)]


def _derated_like(period: Period, solved: Network) -> Period:
    """With the lines' deratings that an AC loop found, and its losses."""
    network, deratings = period.network, solved.deratings.take(solved.deratings.limit < len(solved.lines))
    outage = pd.Index(network.outages.label).get_indexer(pd.Index(solved.outages.label[deratings.outage]))
    deratings = replace(deratings, outage=outage).take(outage >= 0)
    return replace(period, network=replace(network, buses=solved.buses, deratings=deratings))
