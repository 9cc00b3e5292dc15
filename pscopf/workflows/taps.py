"""Phase shifters whose reactance varies by tap, which no linear program can hold.

The program chooses angles at fixed reactances. Each such shifter is then put on a tap, with that tap's reactance, and
the rest is solved again. Only an answer found that way is given.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pscopf.errors import listing
from pscopf.findings import Code, Finding
from pscopf.grid.case import Period
from pscopf.grid.network import Floats, Network
from pscopf.model.controls.phase_shifters import case_shifts
from pscopf.results.answer import Answer

Taps = Mapping[str, tuple[Floats, Floats]]  # as `Case.taps`

_ROUNDS = 4
_SAME_ANGLE = 1e-6  # degrees
_NEAR_ENOUGH = 1e-3  # of the objective with free angles


def at_true_reactances(
    solve: Callable[[Sequence[Period]], list[Answer]], periods: Sequence[Period], taps: Taps
) -> list[Answer]:
    free = solve(periods)
    if not any(_varying(period.network, taps) for period in periods):
        return free
    present = [case_shifts(period.network) for period in periods]
    angles, tried, best = present, list[list[float]](), list[Answer]()

    def moved(to: Sequence[Floats], hold: bool) -> list[Answer]:
        return solve([_turned(period, taps, degrees, hold) for period, degrees in zip(periods, to, strict=True)])

    while _is_solved(free) and len(tried) < _ROUNDS:
        angles = [_next_taps(answer, taps, before) for answer, before in zip(free, angles, strict=True)]
        if (key := np.concatenate(angles).tolist()) in tried:
            break
        tried.append(key)
        if _is_solved(on_taps := moved(angles, True)) and not (best and _objective(best) <= _objective(on_taps)):
            best = on_taps
        if best and _objective(best) <= _objective(free) + _NEAR_ENOUGH * abs(_objective(free)):
            break
        free = moved(angles, False)
    if not best and tried:
        shifters = (period.network.shifters for period in periods)
        in_range = [now.clip(each.minimum, each.maximum) for now, each in zip(present, shifters, strict=True)]
        best = unmoved if _is_solved(unmoved := moved(in_range, True)) else on_taps
    return [
        replace(
            answer,
            network=replace(answer.network, shifters=period.network.shifters),
            proved=False,
            notes=(*answer.notes, *_findings(period.network, taps, answer)),
        )
        for period, answer in zip(periods, best or free, strict=True)
    ]


def _is_solved(answers: Sequence[Answer]) -> bool:
    return answers[0].status == "optimal"


def _objective(answers: Sequence[Answer]) -> float:
    return sum(answer.weight * (answer.objective or 0) for answer in answers)


def _varying(network: Network, taps: Taps) -> dict[int, tuple[Floats, Floats]]:
    """Their taps, by position among the shifters."""
    return {at: taps[label] for at, label in enumerate(network.lines.label[network.shifters.line]) if label in taps}


def _next_taps(answer: Answer, taps: Taps, before: Floats) -> Floats:
    """Each shifter goes on to the next tap in the way that it moved, since a limit may need all of that move."""
    angles, shifters = before.copy(), answer.network.shifters
    for at, (degrees, _) in _varying(answer.network, taps).items():
        angle, least, most = float(answer.shift[at]), shifters.minimum[at], shifters.maximum[at]
        whole = answer.network.taps.degrees[answer.network.taps.line == shifters.line[at]]
        degrees = whole if len(whole) else degrees
        degrees = degrees[(degrees >= least - _SAME_ANGLE) & (degrees <= most + _SAME_ANGLE)]
        degrees = degrees if len(degrees) else np.clip([angle], least, most)
        way = np.sign(round(angle - before[at], 6))
        beyond = degrees[way * (degrees - angle) >= -_SAME_ANGLE]
        choice = beyond if len(beyond) else degrees
        angles[at] = choice[np.abs(choice - angle).argmin()]
    return angles


def _turned(period: Period, taps: Taps, angles: Floats, hold: bool) -> Period:
    """With the reactances at these angles. A shifter that moves after outages cannot be held."""
    network = period.network
    susceptance, shifters = network.lines.susceptance.copy(), network.shifters
    least, most = shifters.minimum.copy(), shifters.maximum.copy()
    for at, table in _varying(network, taps).items():
        susceptance[shifters.line[at]] = np.interp(angles[at], *table)
        if hold and not shifters.corrective[at]:
            least[at] = most[at] = angles[at]
    lines, shifters = replace(network.lines, susceptance=susceptance), replace(shifters, minimum=least, maximum=most)
    return replace(period, network=replace(network, lines=lines, shifters=shifters))


def _findings(network: Network, taps: Taps, answer: Answer) -> list[Finding]:
    shifters = network.shifters.take(np.fromiter(_varying(network, taps), np.intp))
    label, corrects = network.lines.label[shifters.line], shifters.corrective > 0
    outcome = "was held at a tap for the last solve, and the answer is not proved cheapest"
    if answer.status != "optimal":
        outcome = "was tried at a few taps only"
    said = (
        (Code.SOLUTION, label[~corrects], f"so it {outcome}."),
        (Code.VALUE_GUESSED, label[corrects], "yet one reactance holds for its set-point and all its corrections."),
    )
    return [
        code.finding(f"line {listing(lines)}: its reactance varies with its shift, {words}")
        for code, lines, words in said
        if len(lines)
    ]
