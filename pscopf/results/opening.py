"""The top of a report, for a reader who is no engineer: a few questions, each with a figure and plain sentences."""

import math
from dataclasses import dataclass

import numpy as np

from pscopf.findings import Code, with_effect
from pscopf.model.controls import CONTROLS
from pscopf.model.controls.curtailment import binding_caps
from pscopf.model.quantities import nonzero_cells, read
from pscopf.results.answer import Answer, unmonitored_lines
from pscopf.results.periods import weakest_certificate
from pscopf.results.timeline import cost_parts, schedule_cost, totals
from pscopf.results.verdict import has_independent_samples, horizon_words, measured, outage_kinds, uncertain_kinds
from pscopf.uncertainty.certificates import TestCertificate
from pscopf.words import VISIBLE, amount, counted, joined, percent_up

_PARTS = {"generation": "generation", "redispatch": "moves", "curtailment": "curtailment", "shedding": "load shed"}
_PARTS |= {"own": "costs of your own", "starts": "starts and stops", "instructions": "instructions"}


@dataclass(frozen=True)
class Point:
    question: str
    figure: str
    sentences: list[str]


def odds(risk: float) -> str:
    """Rounded so that it never promises more than the number."""
    cases = math.floor(1 / risk + 1e-9)
    if cases >= 10 or math.isclose(cases * risk, 1):
        return f"1 case in {cases:,}"
    return f"{math.ceil(100 * risk - 1e-9)} cases in 100"


_MEANINGS = {
    Code.LOAD_LOSS: "One outage would switch off more customers than the study tolerates.",
    Code.LOAD_SHED: "Some customers must be switched off on purpose, before any outage.",
    Code.OVERLOAD: "The dispatch goes past limits that the grid should keep.",
    Code.RAMP: "The dispatch asks units to change their output faster than they can.",
    Code.MINIMUM_TIME: "The dispatch starts or stops a unit sooner than it may.",
    Code.STORE_LEVEL: "The dispatch asks a store for more energy, or more room, than it has.",
    Code.AC_OVERLOAD: "Some equipment is overloaded once reactive power and losses count.",
    Code.AC_VOLTAGE: "Some voltages leave their range.",
    Code.AC_UNSOLVED: "In some cases the voltages may collapse.",
    Code.NO_OUTAGE: "This dispatch keeps the limits of the intact grid only. One outage may break them.",
}


def meaning(answer: Answer) -> str:
    """The verdict in plain words."""
    if answer.secure:
        return "This dispatch keeps the grid within its limits, also after an outage."
    if answer.security == "unproven":
        return "No limit that was checked is broken. But something was left out or guessed that could change that."
    faults, meanings = with_effect(answer.findings, "not secure"), []
    in_ac = answer.ac.faults if answer.ac else []
    if answer.status != "optimal":
        meanings.append(f"No dispatch keeps the grid within its limits{' in every period' * bool(answer.periods)}.")
    for fault in faults:
        if fault.code in _MEANINGS and (fault.code != Code.NO_OUTAGE or len(faults) == 1):
            meanings += [_MEANINGS[fault.code], fault.detail * (fault.code != Code.LOAD_LOSS and fault not in in_ac)]
    return " ".join(filter(None, meanings))


def first_step(answer: Answer) -> list[tuple[str, str]]:
    """What no dispatch can do for the reader: a figure, and its sentence."""
    if any(finding.code == Code.LOAD_LOSS for finding in with_effect(answer.findings, "not secure")):
        return [("Secure the supply", "Give the load at risk a second path, such as by ending a planned outage.")]
    if answer.ac and answer.ac.rounds and not answer.ac.passed:
        return [("Settle the AC faults", "See to what the AC check lists, which this redispatch does not resolve.")]
    if answer.security == "unproven":
        return [("Settle the doubts", "Correct or accept what the verdict lists, before relying on this dispatch.")]
    return []


def points(answer: Answer, unsecured: float | None) -> list[Point]:
    if not answer.solved_periods:
        return [against(answer), _nearest(answer)]
    return [against(answer), _actions(answer), _cost(answer, unsecured), _risk(answer)]


def against(answer: Answer) -> Point:
    count, question = answer.data.sizes["outage"] - 1, "Against what?"
    sentences = [f"The loss of any one of {joined(outage_kinds(answer))}." if count else "Only the intact grid."]
    if any("samples" in period.data for period in answer.each_period):
        sentences.append(f"Errors in the forecast of {joined(uncertain_kinds(answer, 'wind farm'))} come on top.")
    left_out = [counted(answer.data.sizes["skipped"], "skipped outage")] * bool(answer.data.sizes["skipped"])
    left_out += ["the excluded outages"] * bool(count and answer.study.security.exclude)
    left_out += [counted(len(lines), "unmonitored line")] if (lines := unmonitored_lines(answer)) else []
    left_out += ["what the verdict lists as unproven"] * bool(with_effect(answer.findings, "unproven"))
    sentences += [f"Not checked: {joined(left_out)}."] * bool(left_out)
    return Point(question, counted(count, "outage") if count else "No outage", sentences)


def _nearest(answer: Answer) -> Point:
    diagnoses = [period.diagnosis for period in answer.each_period if period.diagnosis]
    sentences = []
    if unmet := [item for diagnosis in diagnoses for item in diagnosis.unmet]:
        worst, limits = max(unmet, key=lambda item: item.megawatts), len({item.limit for item in unmet})
        sentences.append(
            f"The nearest dispatch still breaks {counted(limits, 'limit')}. The worst is "
            f"{answer.describe(worst.limit)}, by {amount(worst.megawatts)} MW."
        )
    sentences += ["The ways out are listed below."] * any(diagnosis.cures for diagnosis in diagnoses)
    return Point("What must be done?", "Change the study", sentences)


def _actions(answer: Answer) -> Point:
    table, solved = totals(answer), answer.solved_periods
    unit, span = ("MWh", table["hours"]) if answer.periods else ("MW", 1.0)
    up, down, shed, spill = table[["moved_up_mw", "moved_down_mw", "shedding_mw", "spill_mw"]].mul(span, axis=0).sum()
    steps = first_step(answer)
    if failed := len(table) - len(solved):
        periods = counted(failed, "period")
        steps.append(("Change the study", f"There is no dispatch for {periods}. The rest is for the others."))
    if answer.data.sizes["outage"] == 1:
        steps.append(("Check the outages", "Check this dispatch against outages before relying on it."))
    if shed:
        steps.append((f"Shed {amount(shed)} {unit}", f"Shed {amount(shed)} {unit} of load."))
    if limits := {label for period in solved for label in period.values("limit")}:
        count = counted(len(limits), "overload")
        steps.append((f"Accept {count}", f"Accept {count}, or find a relief that this study does not offer."))
    if up or down:
        units = {label for period in solved for label in period.values("generator")[period.values("redispatch") != 0]}
        ways = joined([f"{amount(size)} {unit} {way}" for way, size in (("up", up), ("down", down)) if size])
        steps.append((f"Move {(count := counted(len(units), 'unit'))}", f"Move {count} from the schedule: {ways}."))
    elif len(answer.network.bids):
        steps.append(("Keep the schedule", "No unit has to move from its schedule."))
    else:
        count = counted(answer.data.sizes["generator"], "generator")
        steps.append(("Follow this dispatch", f"Run the {count} at the outputs found."))
    switches = {name: int(sum(period.values(name).sum() for period in solved)) for name in ("start", "stop")}
    if any(switches.values()):
        steps.append(("", f"The plan has {joined([counted(count, name) for name, count in switches.items()])}."))
    if farms := {label for period in solved for label in period.values("farm")[np.isfinite(binding_caps(period))]}:
        spilled = f", which is expected to spill {amount(spill)} {unit}" if spill else ""
        steps.append(("", f"Cap {counted(len(farms), 'farm')}{spilled}."))
    sizes = {control.noun: answer.data.sizes.get(control.dim) for control in CONTROLS if control.noun}
    if others := [counted(size, noun) for noun, size in sizes.items() if size]:
        steps.append(("", f"Set {joined(others)}."))
    corrections = [nonzero_cells(control.corrections)[0] for control in CONTROLS if control.corrections]
    if outages := {label for period in solved for outage in corrections for label in read(outage, period)}:
        steps.append(("", f"Have corrections ready for {counted(len(outages), 'outage')}."))
    if follows_wind(answer):
        steps.append(("", "Answer forecast errors with the participation factors and link gains below."))
    return Point("What must be done?", steps[0][0], [sentence for _, sentence in steps])


def follows_wind(answer: Answer) -> bool:
    control = answer.study.control
    has_samples = any("samples" in period.data for period in answer.solved_periods)
    return has_samples and (control.optimise_shares or control.hvdc_follows_wind)


def _money(value: float) -> str:
    return f"{value:z,.{0 if abs(value) >= 10_000 else 2}f}"


def _cost(answer: Answer, unsecured: float | None) -> Point:
    solved, parts = answer.solved_periods, cost_parts(answer)
    cost = sum(period.weight * (period.cost or 0.0) for period in solved)
    span = f"over {counted(len(solved), 'period')}" if answer.periods else "per hour"
    sentences = ["That leaves out any period with no dispatch."] * (answer.status != "optimal")
    plain = "the cheapest dispatch that ignores outages and forecast errors"
    schedule = answer.study.schedule
    if schedule and schedule.generation_cost and (scheduled := schedule_cost(solved)) is not None:
        unsecured, plain = scheduled, "the stored plan's dispatch" if schedule.plan else "the schedule"
        if any(period.size.get("kept") for period in solved):
            plain = "the first schedule in the kept periods and the stored plan's dispatch in the others"
    sentences += ["All of it comes on top of the schedule's own cost."] * bool(
        schedule and not schedule.generation_cost
    )
    if unsecured is not None:
        more = cost - unsecured
        share = f" ({abs(more) / unsecured:,.1%})" if unsecured >= 0.005 else ""
        if abs(more) < max(0.005, 1e-7 * abs(cost)):
            sentences.append(f"That is no more than {plain}.")
        else:
            way = "more" if more > 0 else "less"
            sentences.append(f"That is {_money(abs(more))}{share} {way} than {plain}, which costs {_money(unsecured)}.")
    spent = [f"{_money(cost)} for {_PARTS.get(part, part)}" for part, cost in parts.items() if abs(cost) >= VISIBLE]
    if len(spent) > 1:
        sentences.append(f"The total is made up of {joined(spent)}.")
    penalty = sum(period.weight * (period.objective or 0.0) for period in solved) - cost
    if any(period.values("overload").size for period in solved):
        sentences.append(f"The penalty on overloads, {_money(penalty)}, comes on top.")
    sentences += [f"No plan is more than {percent_up(max(answer.gap, 1e-6))} cheaper."] if answer.gap else []
    return Point("What does it cost?", f"{_money(cost)} {span}", sentences)


def _risk(answer: Answer) -> Point:
    solved, question = answer.solved_periods, "What risk remains?"
    weakest = weakest_certificate(solved)
    beyond = "Outages that are not on the list are not covered."
    if any(period.values("overload").size for period in solved):
        return Point(question, "Limits are broken", ["The overloads below are part of the plan.", beyond])
    if answer.ac and not answer.ac.passed:
        return Point(question, "The AC check fails", [*(fault.message for fault in answer.ac.faults), beyond])
    if answer.data.sizes["outage"] == 1:
        return Point(question, "Any outage", ["No outage was considered, so any one may break a limit."])
    if not answer.data.sizes["farm"]:
        return Point(question, "Unlisted outages", [beyond, "Load and output are taken as certain."])
    if weakest and not has_independent_samples(answer):
        wind = "The samples are not independent, so no guarantee holds."
        return Point(question, "Not certified", [wind, beyond])
    if tried := answer.size.get("tried"):
        wind = "Each limit has its own margin for forecast errors, which is no joint guarantee."
        return Point(question, f"{answer.size['broken'] / tried:.1%} measured", [wind, measured(answer), beyond])
    if weakest is None or weakest.epsilon >= 1:
        is_sampled = any("samples" in period.data for period in solved)
        wind = "No probability is certified." if is_sampled else "The forecast is taken as certain."
        return Point(question, "Not certified" if is_sampled else "Any forecast error", [wind, beyond])
    each = (
        f", for {horizon_words(answer)}" if answer.joint_periods else ", in each period taken alone" * (len(solved) > 1)
    )
    beyond = "Nothing is promised for a period with no dispatch. " * (answer.status != "optimal") + beyond
    sentences = [f"As forecasts miss, a limit is broken in at most {odds(weakest.epsilon)}{each}."]
    if isinstance(weakest, TestCertificate):
        sentences.append(f"In a test on {weakest.samples:,} other samples it was {weakest.observed_risk:.1%}.")
    figure = f"At most {odds(weakest.epsilon)}" if answer.status == "optimal" else "Some periods are not covered"
    return Point(question, figure, [*sentences, beyond])
