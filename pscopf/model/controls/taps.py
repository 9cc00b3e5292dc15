"""Phase shifters that stand on whole taps, before an outage and after it."""

from collections.abc import Sequence

import numpy as np

from pscopf.grid.network import Floats, Network, Taps
from pscopf.model.builder import ModelBuilder
from pscopf.model.controls.base import TOLERANCE, Audit, Breach, Control
from pscopf.model.quantities import Arrays, Plan, Quantity
from pscopf.study.schema import Study


class WholeTaps(Control):
    judges_schedules = False
    quantities = (Quantity("tap", "shifter", "", "Its position, if it is on a tap.", sparse=True, absent=np.nan),)

    def has_integers(self, network: Network, study: Study) -> bool:
        return len(network.taps) > 0

    def declare(self, builder: ModelBuilder) -> None:
        """shift = its lowest tap + the notches passed. Even taps are one notch, which may be passed many times."""
        if not any(builder.each(lambda network: len(network.taps))):
            return
        tables, (shifter,) = builder.each(_tables), builder.axes["shift"]
        notch = builder.same("notch", np.arange(max(len(_notches(table)[0]) for each in tables for table in each)))
        padded = [
            [np.pad(pair := _notches(table), [(0, 0), (0, len(notch) - pair.shape[1])]) for table in each]
            for each in tables
        ]
        width, most = ([np.array([pair[at] for pair in each]) for each in padded] for at in (0, 1))
        passed = builder.variable("notches", shifter, notch, lower=0.0, upper=most, integer=True)
        lowest = builder.stack(([table[:1].sum() for table in each] for each in tables), shifter)
        turned = (builder.stack(width, shifter, notch) * passed).sum("notch")
        is_tapped = [np.array([len(table) > 0 for table in each], dtype=bool) for each in tables]
        builder.constrain("whole_tap", builder.model.variables["shift"] - turned == lowest, shifter, where=is_tapped)
        follows = [(each > 0) & (np.arange(len(notch)) > 0) for each in most]
        builder.constrain("notch_order", passed - passed.roll(notch=1) <= 0, shifter, notch, where=follows)
        if "correction_part" in builder.axes:
            _add_whole_corrections(builder, tables)

    def derived(self, plans: Sequence[Plan]) -> Arrays:
        return {"tap": [_positions(plan.network, plan.values("shift")) for plan in plans]}

    def audit(self, plans: Sequence[Plan]) -> Audit:
        breaches = []
        for period, plan in enumerate(plans):
            after = plan.values("shift") + plan.values("corrective_shift")  # the first outage is the intact grid
            for at, table in enumerate(_tables(plan.network)):
                if len(table) and (off := np.abs(after[:, at, None] - table).min(axis=1)).max() > TOLERANCE:
                    angle, label = after[off.argmax(), at], plan.values("shifter")[at]
                    breaches.append(Breach(period, f"tap:{label}", angle, table[np.abs(table - angle).argmin()]))
        return Audit(breaches)


def _tables(network: Network) -> list[Floats]:
    """By shifter, the degrees of its taps; none where any angle will do."""
    return [network.taps.degrees[network.taps.line == line] for line in network.shifters.line]


def _notches(table: Floats) -> Floats:
    """The degrees of each notch, and how often it may be passed."""
    widths = np.diff(table)
    if (step := Taps.step(table)) or not len(widths):
        return np.array([[step], [len(widths)]])
    return np.stack([widths, np.ones(len(widths))])


def _add_whole_corrections(builder: ModelBuilder, tables: list[list[Floats]]) -> None:
    _, control, _ = axes = builder.axes["correction_part"]
    steps = []
    for network, of_period, places in zip(builder.networks, tables, control.places, strict=True):
        by_label = dict(
            zip("shifter:" + network.lines.label[network.shifters.line], map(Taps.step, of_period), strict=True)
        )
        steps.append(np.array([by_label.get(label, 0.0) for label in control.index[places]]))
    parts, step = builder.model.variables["correction_part"], builder.stack(steps, control)
    most = builder.split((parts.upper / step.where(step > 0, np.inf)).round().values, *axes)
    count = builder.variable("corrective_steps", *axes, lower=0.0, upper=most, integer=True)
    builder.constrain("whole_correction", parts - step * count == 0, *axes, where=[each > 0 for each in most])


def _positions(network: Network, shifts: Floats) -> Floats:
    taps, positions = network.taps, np.full(len(shifts), np.nan)
    for at, (line, shift) in enumerate(zip(network.shifters.line, shifts, strict=True)):
        for position in taps.position[(taps.line == line) & (np.abs(taps.degrees - shift) <= TOLERANCE)]:
            positions[at] = position
    return positions
