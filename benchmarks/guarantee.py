"""Does `calibrated` keep its promise? The share of runs whose true risk exceeds epsilon must stay within beta.

    python benchmarks/guarantee.py [RUNS]

Errors are normal at eight independent farms, and a limit breaks when any farm passes its own margin, so the true risk
of a rung is known. The split and the test are pscopf's own; the dispatch is that closed form, and takes no solver.
"""

import sys
from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

from pscopf.formulations.formulation import descend
from pscopf.progress import Clock
from pscopf.study.schema import Security
from pscopf.uncertainty.holdout import SamplePool, TestPart, hold_out_rows

EPSILON, BETA, FARMS = 0.1, 0.1, 8


def true_risk(
    rng: np.random.Generator, rows: int, memory: float = 0.0, by_days: bool = False, leak: bool = False
) -> float:
    """Of the certified answer to one record; 0 when no rung passes, as nothing is then promised at epsilon."""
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

    def rung(margin: np.ndarray) -> SimpleNamespace:
        problem = SimpleNamespace(objective=np.sum)
        return SimpleNamespace(
            margin=margin, objective=margin.sum(), problems=[problem], solved=SimpleNamespace(decisions=[margin])
        )

    job = SimpleNamespace(
        study=SimpleNamespace(security=Security()),
        settings=SimpleNamespace(epsilon=EPSILON, beta=BETA),
        screening=SimpleNamespace(clock=Clock()),
        tests=[test],
        broken=lambda found, _: [(test.errors > found.margin).any(axis=1)],
    )
    outcome = descend(job, ((rung(margin), []) for margin in ladder))
    return float(1 - norm.cdf(outcome.secured.margin).prod()) * (outcome.certificates[0].epsilon <= EPSILON)


CASES = {
    "independent errors": ({"rows": 400}, True),
    "hourly errors with a lag-one correlation of 0.9, counted by days": (
        {"rows": 4800, "memory": 0.9, "by_days": True},
        True,
    ),
    "the same, wrongly counted by rows": ({"rows": 4800, "memory": 0.9}, False),
    "independent errors, wrongly designed on the test part": ({"rows": 200, "leak": True}, False),
}


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 5000
    print(f"| {runs:,} runs at ε = {EPSILON}, β = {BETA} | Runs past ε | Mean true risk |\n|---|--:|--:|")
    for name, (settings, _) in CASES.items():
        rng = np.random.default_rng(0)
        risks = np.array([true_risk(rng, **settings) for _ in range(runs)])
        print(f"| {name} | {(risks > EPSILON).mean():.1%} | {risks.mean():.1%} |", flush=True)
