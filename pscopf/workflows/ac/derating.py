"""What the AC power flows of one period teach the next solve: its losses, and its deratings by limit and state."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pscopf.engine.intact import IntactState
from pscopf.findings import Code, Finding
from pscopf.grid.case import Period
from pscopf.grid.network import Deratings, Floats, Ints, Network, row_keys
from pscopf.model.rows import SIGN
from pscopf.progress import Clock
from pscopf.results.answer import Answer
from pscopf.uncertainty.sets import Box
from pscopf.verification.ac.check import AcData, AcFlows
from pscopf.verification.ac.loading import MVA, Loading
from pscopf.verification.ac.power_flow import AcState
from pscopf.verification.plans import operation_of, overloads_of
from pscopf.verification.powerflow import CORRECTED, INTACT
from pscopf.words import amount

# Shares of a limit.
_NEAR = 0.1  # a state this near to it is run in AC, and derated
_RISE = 0.002  # if the outage adds so much
_AIM = 0.001  # is left free, so that the loop ends inside the limit. It doubles for a row that keeps breaking.
_WASTE = 0.005  # a derating that is too large by this is worth another round
_STILL = 0.005  # of the losses
_FREE_ROUNDS = 6  # after which deratings only grow
# One early round runs every outage. A state that the screen misses costs several more rounds if it is found last.
_FEW_OUTAGES, _LAST_ON_THE_SCREEN = 500, 4
_MOST_SWINGS, _GIVEN_UP = 3, 1_000  # of the losses
_FEW = 4  # of the states that are only near each limit; of those that break it, more are taken in each round
_NAMES = ["limit", "outage", "side", "phase"]
_MEASURED = [*_NAMES, "derating", "excess", "size"]


class Derater:
    def __init__(self, period: Period, data: AcData) -> None:
        self._period, self._data, self._rounds, self._swings = period, data, 0, 0
        self._losses, self._loss_gap, self._has_still_losses = period.network.buses.losses, np.inf, False
        # Both by key: the deratings, with how often each was broken; and the rows that no dispatch keeps.
        self._rows = pd.DataFrame(columns=_NAMES, dtype=np.intp).assign(megawatts=0.0, strikes=0, lack=0.0, step=0.0)
        self.given_up = self._rows[_NAMES]
        self._answer: Answer | None = None
        self.flows: AcFlows

    @property
    def period(self) -> Period:
        """As it is to be solved next."""
        rows = self._rows[self._rows["megawatts"] > 0]
        deratings = Deratings(**{name: rows[name].to_numpy() for name in (*_NAMES, "megawatts")})
        return replace(self._period, network=replace(self._with_losses(self._period.network), deratings=deratings))

    def _with_losses(self, network: Network) -> Network:
        buses = self._period.network.buses
        return replace(
            network, buses=replace(buses, shunt=buses.shunt - buses.losses + self._losses, losses=self._losses)
        )

    def measure(self, answer: Answer, intact: IntactState, clock: Clock, is_last: bool) -> None:
        """Run the intact grid, and the outages that may come near a limit."""
        self.intact, self._rounds, before = intact, self._rounds + 1, self._answer
        if before and self._has_still_losses and _is_same(before, answer):
            return
        unsolved = self.flows.unsolved if before else []
        self._answer, self._has_still_losses, self._parts = answer, True, list[Floats]()
        self.flows = AcFlows(answer, self._data)
        if (state := self.flows.model.solve(0)) is None:
            self._outages = [0]
        else:
            self._outages = intact.problem.states.checked.tolist()
            if not is_last and self._moved_losses(state.losses):
                # A derating is the difference from the DC flow, which the next solve finds with these losses.
                self.flows = AcFlows(replace(answer, network=self._with_losses(answer.network)), self._data)
        verifier = self.flows.verifier
        self._widened = verifier.limits.bounds(answer.study, verifier.operation, overloads_of(answer))
        for _, _, state, loading in self.flows.run([0], clock):
            self._note(0, INTACT, state, loading)
            takes_all = self._rounds == (1 if len(self._outages) <= _FEW_OUTAGES else _LAST_ON_THE_SCREEN + 1)
            watched = [*self._rows["outage"], *unsolved]  # which another plan may solve, and overload
            self._run(self._outages if takes_all else [*self._screened(state, loading), *watched], clock)

    def measure_the_rest(self, clock: Clock) -> None:
        self._run(self._outages, clock)

    def _run(self, outages: list[int], clock: Clock) -> None:
        for flow in self.flows.run(set(outages) & set(self._outages), clock):
            self._note(*flow)

    def _moved_losses(self, losses: Floats) -> bool:
        """Where they swing they move half way, and in the end not at all: AGC then makes up the difference."""
        area, planned = self.flows.verifier.graph.area, self._losses
        gap, last = float(np.abs(np.bincount(area, losses - planned)).sum()), self._loss_gap
        self._loss_gap = gap if gap > _STILL * abs(losses.sum()) + MVA else 0.0
        self._swings += (is_swing := 0 < last < 2 * self._loss_gap)
        if self._loss_gap and self._swings <= _MOST_SWINGS:
            self._losses = (losses + planned) / 2 if is_swing and self._swings > 1 else losses
            self._has_still_losses = False
        return not self._has_still_losses

    def _screened(self, state: AcState, loading: Loading) -> list[int]:
        """Each line's worst outages, by the DC flow with the intact grid's derating and wind margin."""
        probe, lines = (
            self.flows.verifier.with_operation(self.flows.verifier.operation),
            self.flows.verifier.limits.lines,
        )
        rating, beside = probe.bounds[:, :, lines], loading.derating[:, lines] + self.intact.margins.rise[:, lines]
        with np.errstate(invalid="ignore"):
            full = np.where(np.isnan(beside), np.inf, self._widened[:, :, lines] - np.nan_to_num(beside))
            least = np.fmax(full - _NEAR * rating, np.outer(SIGN, state.dc_flow) + _RISE * rating)
        probe.bounds = np.full_like(probe.bounds, np.inf)
        probe.bounds[CORRECTED:, :, lines], parts = least[CORRECTED:], []
        for pairs, _ in probe.breaches(Box.forecast(len(probe.network.farms))):
            pairs = pairs.take(pairs.limit < lines.stop)
            excess = (pairs.values[:, :1] * SIGN - full[pairs.stage, :, pairs.limit]).max(axis=1)
            parts.append(pd.DataFrame({"limit": pairs.limit, "outage": pairs.outage, "excess": excess}))
        binding = probe.network.outages.label.tolist().index
        assert self._answer is not None
        return [*self._worst(pd.concat(parts))["outage"], *map(binding, set(self._answer.values("binding_outage")))]

    def _worst(self, rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.sort_values("excess", ascending=False, kind="stable")
        most = np.where(rows["excess"] > MVA, _FEW * 3**self._rounds, _FEW)
        return rows[rows.groupby("limit").cumcount().to_numpy() < most]

    def _note(self, outage: int, stage: int, state: AcState, loading: Loading) -> None:
        """The rows that are near their bounds once the wind has its margin, and those that are derated already."""
        verifier, wind, slopes = self.flows.verifier, self.intact.margins.deviations, state.dc.values[:, 1:]
        size = np.abs(np.nan_to_num(verifier.bounds[stage], posinf=0)).max(axis=0)
        with np.errstate(invalid="ignore"):
            derating = loading.derating - loading.leeway + MVA
            excess = np.outer(SIGN, state.dc.values[:, 0]) + derating - self._widened[stage]
        roughly = np.abs(slopes) @ np.maximum(wind.box.upper, -wind.box.lower) if wind.is_set else np.inf
        with np.errstate(invalid="ignore"):
            wanted = (
                (excess + roughly > -_NEAR * size) & (derating + _AIM * size > 0) & (np.abs(loading.derating) > 1e-9)
            )
        known = self._rows[["side", "limit"]].to_numpy()[
            (self._rows["outage"].to_numpy() == outage) & (self._rows["phase"].to_numpy() == stage)
        ]
        wanted[known[:, 0], known[:, 1]] = True
        side, limit = np.nonzero(wanted & state.dc.alive & np.isfinite(verifier.bounds[stage]))
        states, each = self.intact.problem.states, np.ones(len(limit), np.intp)
        margin: Floats | float = 0.0
        if len(limit) and not wind.is_forecast:
            checked = np.searchsorted(states.checked, outage) * each
            margin = states.margin(wind, SIGN[side, None] * slopes[limit], limit, checked, side)
        figures = derating[side, limit], excess[side, limit] + margin, size[limit]
        self._parts.append(np.column_stack([limit, outage * each, side, stage * each, *figures]))

    @property
    def _measured(self) -> pd.DataFrame:
        table = pd.DataFrame(np.vstack([np.zeros((0, len(_MEASURED))), *self._parts]), columns=_MEASURED)
        table = table.astype(dict.fromkeys(_NAMES, np.intp))
        table.index = pd.Index(row_keys(*(table[name].to_numpy() for name in _NAMES)))
        return table[~table.index.isin(self.given_up.index)]

    @property
    def is_settled(self) -> bool:
        """By the power flows that have run."""
        rows = self._measured
        used = self._rows["megawatts"].reindex(rows.index)
        # NaN where the reactive flow has grown past the rating, so that the derating serves nothing.
        spare = used - rows["derating"].clip(lower=0).fillna(0)
        is_wasteful = (spare > _WASTE * rows["size"]) & ~(rows["excess"] + spare < -MVA) & (self._rounds < _FREE_ROUNDS)
        return self._has_still_losses and not (rows["excess"] > MVA / 2).any() and not is_wasteful.any()

    def derate(self) -> None:
        """A period that has settled is left alone, so that its power flows need not run again."""
        if self.is_settled:
            return
        measured = self._measured
        is_known = measured.index.isin(self._rows.index)
        near = measured[~is_known & (measured["excess"] > -_NEAR * measured["size"])]
        rows = pd.concat([measured[is_known], self._worst(near)])
        old = self._rows.drop(columns=_NAMES).reindex(rows.index, fill_value=0)
        is_struck = (rows["excess"] > MVA / 2) & (old["megawatts"] > 0) & (self._rounds > _FREE_ROUNDS // 2)
        strikes = old["strikes"] + is_struck
        lack = (rows["derating"] + _AIM * 2.0 ** strikes.clip(upper=4) * rows["size"]).fillna(0.0) - old["megawatts"]
        # Fewer MW often bring fewer MVAr, so a whole step overshoots. The secant goes between the last two.
        step = lack * (old["step"] / (old["lack"] - lack)).where((lack * old["lack"] < 0) & ~is_struck, 1.0)
        step = step if self._rounds <= _FREE_ROUNDS else lack.clip(lower=0.0)
        rows = rows[_NAMES].assign(megawatts=old["megawatts"] + step, strikes=strikes, lack=lack, step=step)
        self._rows = pd.concat([self._rows[~self._rows.index.isin(rows.index)], rows])

    def keep_losses(self) -> None:
        """Where no dispatch can supply the new losses, the last ones stand from now on."""
        if self._answer:
            self._losses, self._swings = self._answer.network.buses.losses, _GIVEN_UP

    def give_up(self, keys: Ints) -> None:
        self.given_up = pd.concat([self.given_up, self._rows.loc[keys, _NAMES]])
        self._rows = self._rows.drop(keys)

    @property
    def beyond_redispatch(self) -> set[tuple[str, str]]:
        limits, outages = self.flows.verifier.limits.label, self._period.network.outages.label
        return set(zip(limits[self.given_up["limit"]], outages[self.given_up["outage"]], strict=True))

    def remarks(self) -> list[Finding]:
        why = (
            "No dispatch keeps the DC limits with all the losses"
            if self._swings >= _GIVEN_UP
            else "The losses did not stand still"
        )
        said = f"{why}. AGC makes up {amount(self._loss_gap)} MW, and the AC check includes that."
        return Code.AC.findings([said] * bool(self._swings and self._loss_gap))


def _is_same(one: Answer, other: Answer) -> bool:
    """Whether the two have the same power flows."""
    if not np.array_equal(one.network.lines.susceptance, other.network.lines.susceptance):
        return False
    pairs = zip(*(vars(operation_of(each)).values() for each in (one, other)), strict=True)
    return all(np.allclose(old, new, rtol=0, atol=1e-7) for old, new in pairs)
