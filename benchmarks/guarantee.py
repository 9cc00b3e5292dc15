"""Does `calibrated` keep its promise? The share of runs whose true risk exceeds epsilon must stay within beta.

    python benchmarks/guarantee.py [RUNS]

Errors are normal at eight independent farms, and a limit breaks when any farm passes its own margin, so the true risk
of a rung is known. The split and the test are pscopf's own; the dispatch is that closed form, and takes no solver.
"""

import sys
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

from pscopf.formulations.formulation import descend
from pscopf.progress import Clock
from pscopf.study.schema import Security
from pscopf.uncertainty.holdout import SamplePool, TestPart, days_wanted, hold_out_rows, is_for_design
from pscopf.uncertainty.pooling import PooledErrors

EPSILON, BETA, FARMS = 0.1, 0.1, 8


def true_risk(
    rng: np.random.Generator,
    rows: int,
    memory: float = 0.0,
    by_days: bool = False,
    leak: bool = False,
    alone: bool = False,
) -> float:
    """Of the certified answer to one record; 0 when no rung passes, as nothing is then promised at epsilon.

    The eight columns may as well be the periods of a day, and a row a path. With `alone`, each gets its own test.
    """
    shocks = rng.standard_normal((rows + 100, FARMS))
    record = lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)[100:]
    day = np.arange(rows) // 24 if by_days else None
    design, tested, _ = hold_out_rows(
        SamplePool("record", record, np.arange(rows), day=day), None, int(rng.integers(2**31))
    )
    test = TestPart(record[tested], None if day is None else day[tested], len(design))
    ranked = -np.sort(-record[tested if leak else design], axis=0)
    ladder = [
        *(ranked[0] * stretch for stretch in (1.6, 1.3, 1.15)),
        *ranked[np.unique(np.geomspace(1, len(ranked) / 8, 60).astype(int)) - 1],
    ]

    tests = [replace(test, errors=column[:, None]) for column in test.errors.T] if alone else [test]

    def broken(found: SimpleNamespace, _: object) -> list[np.ndarray]:
        by_column = test.errors > found.margin
        return list(by_column.T) if alone else [by_column.any(axis=1)]

    def rung(margin: np.ndarray) -> SimpleNamespace:
        problem = SimpleNamespace(objective=np.sum)
        return SimpleNamespace(
            margin=margin,
            objective=margin.sum(),
            problems=[problem] * len(tests),
            solved=SimpleNamespace(decisions=[margin] * len(tests)),
        )

    job = SimpleNamespace(
        study=SimpleNamespace(security=Security()),
        settings=SimpleNamespace(epsilon=EPSILON, beta=BETA),
        screening=SimpleNamespace(clock=Clock()),
        tests=tests,
        broken=broken,
    )
    outcome = descend(job, ((rung(margin), []) for margin in ladder))
    return float(1 - norm.cdf(outcome.secured.margin).prod()) * (outcome.certificates[0].epsilon <= EPSILON)


def recorded_risk(rng: np.random.Generator, days: int, beta: float, is_pooled: bool = True) -> float:
    """One farm whose hourly errors vary with its forecast, tested by days. Neither kind of sample is quite today's."""
    hours, memory = np.arange(24 * days), 0.9
    level, noise = (
        lfilter([np.sqrt(1 - each**2)], [1, -each], rng.standard_normal(len(hours))) for each in (0.97, memory)
    )
    forecast, today = 100 * norm.cdf(level), rng.uniform(0, 100)

    def spread(forecast: np.ndarray) -> np.ndarray:
        return 2 + forecast * (130 - forecast) / 400

    for_design = is_for_design(hours // 24, int(rng.integers(2**31)))
    errors, tested = spread(forecast) * noise, ~for_design
    if is_pooled:
        errors = PooledErrors(forecast[:, None], errors[:, None], for_design, 0).at(np.array([today]))[:, 0]
    else:  # as `history` widens its search
        rank, size = np.abs(forecast - today).argsort().argsort(), len(hours) // 5
        while len({*hours[tested & (rank < size)] // 24}) < days_wanted(EPSILON, beta) and size < len(hours) // 2:
            size = size * 5 // 4
        tested &= rank < size
    test, risk = TestPart(errors[tested], hours[tested] // 24, 0), 0.0
    for margin in np.linspace(2, 0, 200) * errors[for_design].max():
        if not test.passes(test.errors > margin, EPSILON, beta):
            break
        risk = float(norm.sf(margin / spread(today)))
    return risk


CASES = {
    "independent errors": ({"rows": 400}, True),
    "hourly errors with a lag-one correlation of 0.9, counted by days": (
        {"rows": 4800, "memory": 0.9, "by_days": True},
        True,
    ),
    "the same, over 1,000 days": ({"rows": 24_000, "memory": 0.9, "by_days": True}, True),
    "the same, wrongly counted by rows": ({"rows": 4800, "memory": 0.9}, False),
    "independent errors, wrongly designed on the test part": ({"rows": 200, "leak": True}, False),
    "hourly errors counted by days, wrongly designed on the test part": (
        {"rows": 3600, "memory": 0.995, "by_days": True, "leak": True},
        False,
    ),
    "a day of eight periods, tested by paths": ({"rows": 2000}, True),
    "the same, each period tested alone": ({"rows": 2000, "alone": True}, False),
}


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 5000
    print(f"| {runs:,} runs at ε = {EPSILON}, β = {BETA} | Runs past ε | Mean true risk |\n|---|--:|--:|")
    for name, (settings, _) in CASES.items():
        rng = np.random.default_rng(0)
        risks = np.array([true_risk(rng, **settings) for _ in range(runs)])
        print(f"| {name} | {(risks > EPSILON).mean():.1%} | {risks.mean():.1%} |", flush=True)
    for beta, is_pooled in product((BETA, 1e-4), (False, True)):
        risks = np.array([recorded_risk(rng, 365, beta, is_pooled) for _ in range(runs)])
        name = f"a year, {'pooled' if is_pooled else 'by its nearest hours'}, at β = {beta:g}"
        print(f"| {name} | {(risks > EPSILON).mean():.1%} | {risks.mean():.1%} |", flush=True)
