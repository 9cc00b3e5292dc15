"""The problem of Vrakopoulou, Chatzivasileiadis and Andersson (2013), declared once. Numbers are its equations.

    P_G    dispatch             d^i      participation        K^i   corrections after outage i
    P_DC   a link's set-point   P_m^i    mismatch             b^i   tripped: what outage i takes away
    P_w^f  forecast             A^i      lodf and ptdf        Δ     the uncertainty set

A row is one side of one limit in one state i. The chance constraint (3) holds by its robust form (9): `margin` is
the most that a wind error in Δ adds to the row, which is the term k_w (P_w − P_w^f) of (5) times the row's slope.
The forecast is in Δ, so the same rows give (4). Whatever the paper lacks comes from `controls/`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pscopf.model.blocks import Block, PoolReserves
from pscopf.model.builder import ModelBuilder
from pscopf.model.controls import CONTROLS
from pscopf.model.problem import Problem
from pscopf.model.reserves import Reserves
from pscopf.model.responses import response_type
from pscopf.model.rows import INEQUALITY
from pscopf.model.variables import Variables
from pscopf.progress import Clock
from pscopf.uncertainty.sets import UncertaintySets


class Declaration:
    """The limits come later, in blocks: whole grids of limit × outage, or the lists that screening finds."""

    def __init__(self, problems: Sequence[Problem], sets: UncertaintySets, clock: Clock) -> None:
        self.problems, self.blocks = problems, list[Block]()
        self.builder = ModelBuilder([problem.period for problem in problems], problems[0].study, clock)
        self.model, self.variables = self.builder.model, Variables(self.builder, problems)
        self.add_cost()
        self.add_balance()
        for control in CONTROLS:
            control.declare(self.builder)
        self.response = response_type(problems[0], sets[0])(self.variables, sets)
        self.pools, self.reserves = PoolReserves(self.variables), Reserves(self.variables)
        self.own_variables, self.own_constraints = list[str](), list[str]()  # a user's

    def add_cost(self) -> None:
        """(1)  minimise c₁ᵀ P_G + P_Gᵀ [c₂] P_G"""
        builder, dispatch = self.builder, self.model.variables["dispatch"]
        generators = builder.each(lambda network: network.generators)
        builder.pay("generation", dispatch, [units.linear for units in generators])
        builder.pay("generation", dispatch, [units.quadratic for units in generators], squared=True)
        builder.fixed_costs["generation"] = np.array([units.constant @ ~units.committable for units in generators])

    def add_balance(self) -> None:
        """(2)  1ᵀ (C_G P_G + C_w P_w^f − C_L P_L) = 0, in each synchronous area"""
        variables = self.variables
        supply = variables.net_injection()  # C_G P_G, with the links into the area and the other controls
        forecast = variables.area_total(lambda network: (network.farms.bus, network.farms.forecast))
        demand = variables.area_total(lambda network: (np.arange(len(network.buses)), network.demand))
        imbalance = self.model.variables["mismatch"]  # 0, except in the diagnosis of a shortage
        self.builder.constrain("balance", supply - imbalance == demand - forecast, variables.area)

    def flow(self, rows: Block) -> Any:
        """(5)  A^i P_inj^i

        P_inj^i is the intact injection, less what is lost, plus AGC's answer −C_G d^i P_m^i, plus C_DC K^i.
        A^i is never formed: the factors carry each of those changes, and a lost line's flow, to the line.
        """
        return rows.intact + rows.lost(rows.lodf) + rows.corrections(rows.ptdf)

    def output(self, rows: Block) -> Any:
        """(5)  P_G − d^i P_m^i,  with  P_m^i = −b_G^i P_G − b_w^i P_w + b_L^i P_L"""
        dispatch = rows.intact + rows.corrections(rows.itself)
        mismatch = rows.lost(rows.tripped) + rows.corrections(rows.injected)
        return dispatch - rows.participation * mismatch

    def transfer(self, rows: Block) -> Any:
        """P_DC + K^i"""
        return rows.intact + rows.corrections(rows.itself)

    def line_limit(self, rows: Block) -> Any:
        """(3)  −P̄_l ≤ A^i P_inj^i ≤ P̄_l"""
        return rows.side * self.flow(rows) + self.response.margin(rows) <= rows.derated(rows.limit)

    def generator_limit(self, rows: Block) -> Any:
        """(3)  P̲_G ≤ P_G − d^i P_m^i ≤ P̄_G"""
        limit = self.reserves.in_place_of(self.pools.tightened(rows), rows)
        return rows.side * self.output(rows) + self.response.margin(rows) <= rows.derated(limit)

    def hvdc_limit(self, rows: Block) -> Any:
        """(3)  P̲_DC ≤ P_DC + K^i ≤ P̄_DC"""
        return rows.side * self.transfer(rows) + self.response.margin(rows) <= rows.derated(rows.limit)

    def add_limits(self, kind: str, rows: Block) -> None:
        inequality = {"line": self.line_limit, "generator": self.generator_limit, "hvdc": self.hvdc_limit}
        self.model.add_constraints(inequality[INEQUALITY[kind]](rows), name=rows.name, mask=rows.applies)
        self.blocks.append(rows)
