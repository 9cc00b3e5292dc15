"""Sources with no end, `gaussian` and `markov`, and the seeded random streams that every source draws from."""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import xarray as xr

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Farms, Floats, Ints
from pscopf.io.tables.cache import Tables, window
from pscopf.io.tables.power_table import PowerTable
from pscopf.io.tables.times import usual_step
from pscopf.study.uncertainty import Uncertainty

_BLOCK = 64  # samples that are drawn at once
STATES = 24
LEAST_STEPS = 100  # for a state, which borrows from the nearest levels when it has fewer
_ENOUGH_STEPS = 1_000
# A share of capacity by which the levels behind the steps may miss the forecast without a warning.
_FAR = 0.15

# Bands narrow towards no output and full output, where the power curve flattens and steps change fastest.
_EDGES = (1 - np.cos(np.linspace(0, np.pi, STATES + 1))) / 2
# Distributions are kept as quantiles at these normal scores, so that a draw is an interpolation.
SCORES = np.linspace(-5, 5, 51)
_FINE_SCORES = np.linspace(-6, 6, 601)
_FINE_PROBABILITIES = np.array([math.erfc(-score / math.sqrt(2)) / 2 for score in _FINE_SCORES])


class Stream(IntEnum):
    BUILD = 0
    VALIDATE = 1
    INSTANTS = 2
    TIES = 3
    SPLIT = 4
    RANKS = 5


def generator(seed: int, stream: Stream) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream),)))


def _square_root(correlation: Floats) -> Floats:
    """The symmetric root. Unlike Cholesky's factor it exists when farms are perfectly correlated."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(values.clip(min=0))) @ vectors.T


def _correlated_normals(count: int, root: Floats, rng: np.random.Generator) -> Floats:
    # In blocks of one shape, which round alike, so that a smaller draw is exactly the start of a larger one.
    blocks = rng.standard_normal((-(-count // _BLOCK), _BLOCK, len(root)))
    return (blocks @ root).reshape(-1, len(root))[:count]


def describe_gaussian(settings: Uncertainty, farms: Farms) -> xr.Dataset:
    """Normal errors whose spread is a share of each farm's capacity, in a form that a result can store."""
    count, correlation = len(farms), settings.correlation
    attrs = {"kind": "gaussian", "std": settings.std}
    if not isinstance(correlation, tuple):
        if 1 + (count - 1) * correlation < -1e-9:
            raise InputError(
                f"uncertainty.correlation: {count} farms cannot all be correlated by {correlation:g}. "
                f"The least possible is {-1 / (count - 1):.4g}."
            )
        return xr.Dataset(attrs={**attrs, "correlation": float(correlation)})
    matrix = np.array(correlation, dtype=float)
    if len(matrix) != count:
        raise InputError(
            f"uncertainty.correlation: the matrix has {len(matrix)} rows, but the study has {count} farms. "
            "Give a row for each farm, in the study's order, or one number."
        )
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -1e-8:
        raise InputError(
            f"uncertainty.correlation: no errors can have these correlations, since the matrix has the "
            f"negative eigenvalue {least:.3g}. Estimate all entries from the same rows, with more digits."
        )
    return xr.Dataset({"root": (("factor", "farm"), _square_root(matrix))}, attrs=attrs)


def sample_gaussian(model: xr.Dataset, farms: Farms, count: int, rng: np.random.Generator) -> Floats:
    if "root" in model:
        normals = _correlated_normals(count, model["root"].values, rng)
    else:
        # The root of a matrix with one correlation throughout, without forming farms² entries.
        correlation = model.attrs["correlation"]
        apart = rng.standard_normal((count, len(farms)))
        common = apart.mean(axis=1, keepdims=True)
        normals = np.sqrt(max(1 - correlation, 0)) * (apart - common)
        normals += np.sqrt(max(1 + (len(farms) - 1) * correlation, 0)) * common
    return normals * (model.attrs["std"] * np.where(farms.is_load, farms.forecast, farms.capacity))


def describe_markov(settings: Uncertainty, farms: Farms, tables: Tables) -> tuple[xr.Dataset, list[str]]:
    """A Markov chain on the farms' output, fitted to a record, in a form that a result can store; and warnings.

    A joint transition matrix has states^farms rows, which no record fills. So each farm has its own states, bands
    of output, and for each state the distribution of the steps recorded from it. The farms step together through
    a Gaussian copula fitted to the ranks of their recorded steps, which keeps their correlation.

    The transition over `horizon` rows is estimated from pairs of rows that far apart. For a true Markov process
    that equals `horizon` single transitions, but real ramps persist: on RTS-GMLC, twelve chained five-minute
    steps give only half the recorded spread of an hour.
    """
    (table,) = tables.of(settings, list(farms.label))
    output, warnings = tables.megawatts(table, farms)

    def fit() -> tuple[xr.Dataset, list[str]]:
        before, after, gaps = _transitions(table, settings)
        within = output.clip(0, farms.capacity)
        return fit_steps(within[before], within[after] - within[before]), gaps

    # The largest output tells one `recorded_capacity` from another.
    sizes = (farms.capacity.tobytes(), output.max(axis=0).tobytes())
    key = ("chain", table, *sizes, settings.start, settings.end, settings.horizon)
    chain, gaps = tables.derived(key, fit)
    warnings += gaps
    levels = chain["level"].values
    seen = levels[np.arange(len(farms)), np.abs(levels - farms.forecast[:, None]).argmin(axis=1)]
    miss = np.abs(seen - farms.forecast) / farms.capacity
    if miss[farm := miss.argmax()] > _FAR:
        warnings.append(
            f"{table.origin}: '{farms.label[farm]}' was seldom near its forecast of "
            f"{farms.forecast[farm]:.4g} MW, so it takes the steps recorded around {seen[farm]:.4g} MW. "
            "Give a longer record."
        )
    if len(still := farms.label[~chain["step"].values.any(axis=(1, 2))]):
        warnings.append(f"{table.origin}: the output of '{still[0]}' never changes, so it gets no error.")
    return chain, warnings


def sample_markov(chain: xr.Dataset, farms: Farms, count: int, rng: np.random.Generator) -> Floats:
    """Steps from the forecast, not yet clipped."""
    return steps_at(steps_from(chain, farms.forecast), _correlated_normals(count, chain["root"].values, rng))


def run_markov(chain: xr.Dataset, periods: Sequence[Farms], count: int, rng: np.random.Generator) -> list[Floats]:
    """By period. Each step starts from the output that the last error left, so errors add up."""
    errors = [np.zeros((count, len(periods[0])))]
    for farms in periods:
        level, scores = (
            farms.forecast + farms.clipped(errors[-1]),
            _correlated_normals(count, chain["root"].values, rng),
        )
        steps = np.vstack(
            [
                steps_at(steps_from(chain, level[at]), scores[at])
                for at in np.array_split(np.arange(count), 1 + level.size // 100_000)
            ]
        )
        errors.append(farms.clipped(level + steps - farms.forecast))
    return errors[1:]


def run_gaussian(
    model: xr.Dataset, periods: Sequence[Farms], persistence: float, count: int, rng: np.random.Generator
) -> list[Floats]:
    """By period. As shares of the farms' sizes, the errors follow a first-order autoregression."""
    errors, share = [], None
    for farms in periods:
        size = np.where(farms.is_load, farms.forecast, farms.capacity)
        shock = sample_gaussian(model, farms, count, rng) / size
        share = shock if share is None else persistence * share + np.sqrt(1 - persistence**2) * shock
        errors.append(share * size)
    return errors


def steps_from(chain: xr.Dataset, forecast: Floats) -> Floats:
    """By (..., farm, score): the quantiles, blended from the states on either side so that they move smoothly."""
    steps, everyone = chain["step"].values, np.arange(forecast.shape[-1])
    levels = np.maximum.accumulate(chain["level"].values, axis=1)
    above = (levels <= forecast[..., None]).sum(axis=-1).clip(1, STATES - 1)
    low, high = levels[everyone, above - 1], levels[everyone, above]
    weight = ((forecast - low) / np.maximum(high - low, 1e-9)).clip(0, 1)[..., None]
    return (1 - weight) * steps[everyone, above - 1] + weight * steps[everyone, above]


def steps_at(quantiles: Floats, scores: Floats) -> Floats:
    """By (sample, farm), at these normal scores."""
    position = (scores - SCORES[0]) / (SCORES[1] - SCORES[0])
    below = position.astype(np.intp).clip(0, len(SCORES) - 2)
    quantiles = np.broadcast_to(quantiles, (*scores.shape, len(SCORES)))
    low, high = (np.take_along_axis(quantiles, below[..., None] + step, axis=-1)[..., 0] for step in (0, 1))
    return low + (position - below) * (high - low)


def _states(level: Floats, top: float) -> Ints:
    return np.searchsorted(_EDGES[1:-1], level / top, side="right")


def _transitions(table: PowerTable, settings: Uncertainty) -> tuple[Ints, Ints, list[str]]:
    """The pairs of rows that are `horizon` steps apart."""
    rows, horizon, warnings = table.time_order(), settings.horizon or 1, []
    if settings.start or settings.end:
        times = table.required_times("a window from `start` to `end`")
        rows = rows[window(times, settings)[0][rows]]
    # With no times, only the rows' numbers show where incomplete or blank ones were left out.
    ticks = table.numbers[rows] if table.times is None else table.times.instants[rows].astype(np.int64)
    step = usual_step(ticks, table.origin)
    targets = ticks + horizon * step
    ahead = np.searchsorted(ticks, targets).clip(max=len(rows) - 1)
    paired = ticks[ahead] == targets
    count = paired.sum()
    if count < LEAST_STEPS:
        raise InputError(
            f"{table.origin}: has {count} pairs of rows at `horizon = {horizon}`, and a Markov chain needs "
            f'at least {LEAST_STEPS}. Give a longer, evenly spaced record, or use `source = "gaussian"`.'
        )
    if len(jumps := np.flatnonzero(np.diff(ticks) != step)):
        warnings.append(
            f"{table.place(rows[jumps[0] + 1])}: is not one step after the row before. The record has "
            f"{len(jumps):,} such jumps, and the chain is fitted around them."
        )
    # Pairs overlap when the horizon is long, and so tell less.
    if count < (enough := max(_ENOUGH_STEPS, LEAST_STEPS * horizon)):
        warnings.append(
            f"{table.origin}: {count:,} steps say little about rare ones, and the guarantee is only as good "
            f"as the chain. Give a record of at least {enough:,} rows."
        )
    return rows[paired], rows[ahead[paired]], warnings


def fit_steps(levels: Floats, steps: Floats, share: float = 0.0) -> xr.Dataset:
    """Each state's quantiles rest on at least this share of the steps, nights and calms aside."""
    top = np.maximum((levels + steps.clip(min=0)).max(axis=0), 1e-9)
    farm_count = levels.shape[1]
    quantiles = np.empty((farm_count, STATES, len(SCORES)))
    typical = np.empty((farm_count, STATES))
    scores = np.empty_like(steps)
    for farm in range(farm_count):
        # Shuffled first, so that a state which borrows some of many equal levels favours no season.
        order = np.random.default_rng(0).permutation(len(levels))
        order = order[np.argsort(levels[order, farm], kind="stable")]
        level, step = levels[order, farm], steps[order, farm]
        bounds = np.searchsorted(_states(level, top[farm]), np.arange(STATES + 1))
        least = max(LEAST_STEPS, int(share * np.count_nonzero(level)))
        for state in range(STATES):
            rows = slice(bounds[state], bounds[state + 1])
            near = _widened(rows, level, top[farm] * _EDGES[state : state + 2].mean(), least)
            ranked = np.sort(step[near])
            quantiles[farm, state], typical[farm, state] = _quantiles(ranked), level[near].mean()
            rank = np.searchsorted(ranked, step[rows], "left") + np.searchsorted(ranked, step[rows], "right")
            scores[order[rows], farm] = _score(rank / (2 * len(ranked)))
    at_rest = (steps == 0) & ((levels == 0) | (levels == top))
    return xr.Dataset(
        {
            "step": (("farm", "state", "score"), quantiles),
            "level": (("farm", "state"), typical),
            "root": (("factor", "farm"), _copula_root(scores, ~at_rest)),
        },
        attrs={"kind": "markov"},
    )


def _widened(rows: slice, level: Floats, centre: float, least: int) -> slice:
    """A state's own rows among the sorted levels, or the `least` nearest when those are too few."""
    if rows.stop - rows.start >= least:
        return rows
    starts = np.arange(max(rows.stop - least, 0), min(rows.start, len(level) - least) + 1)
    distance = np.maximum(centre - level[starts], level[starts + least - 1] - centre)
    return slice(start := starts[distance.argmin()], start + least)


def _score(probability: Floats) -> Floats:
    return np.interp(probability, _FINE_PROBABILITIES, _FINE_SCORES)


def _quantiles(ranked: Floats) -> Floats:
    scores = _score((np.arange(len(ranked)) + 0.5) / len(ranked))
    inner = np.interp(SCORES, scores, ranked)
    # Tomorrow's step may beat the record's largest, so each tail goes on as a normal one through it would.
    middle = ranked[len(ranked) // 2]
    return middle + (inner - middle) * np.maximum(np.abs(SCORES) / scores[-1], 1)


def _copula_root(scores: Floats, moving: Bools) -> Floats:
    """The root of the scores' correlation. A farm resting at no or full output says nothing of it."""
    scores = scores * moving
    spread = (scores**2).T @ moving
    correlation = scores.T @ scores / np.maximum(np.sqrt(spread * spread.T), 1e-12)
    np.fill_diagonal(correlation, 1)
    # Pairs rest on different rows, so the matrix may be slightly indefinite; rescale what the root drops.
    root = _square_root(correlation)
    return root / np.linalg.norm(root, axis=0)
