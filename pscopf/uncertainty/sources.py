"""Wind forecast errors from any source: samples that build a result, and fresh ones that test it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pscopf.errors import InputError, listing, suggestion
from pscopf.findings import Code, Finding
from pscopf.grid.network import Bools, Farms, Floats
from pscopf.io.tables.cache import Tables
from pscopf.study.uncertainty import MOST_SAMPLES, Uncertainty
from pscopf.uncertainty import ensembles, holdout, models, recorded
from pscopf.uncertainty.holdout import TEST_SAMPLES, SamplePool, TestPart
from pscopf.uncertainty.models import Stream, generator
from pscopf.uncertainty.pooling import MOST_BETA

Sampler: TypeAlias = Callable[[int, np.random.Generator], ArrayLike]
UserSamples: TypeAlias = ArrayLike | pd.DataFrame | xr.DataArray | Sampler

MOST_VALUES = 100_000_000  # samples × farms

_FEW, _FEW_SHARE = 5, 0.02  # clipped samples that need no word
_ROUND_OFF = 1e-6  # MW
_MODELS = {"gaussian": models.sample_gaussian, "markov": models.sample_markov}


@dataclass(frozen=True, eq=False)
class Draw:
    errors: Floats  # sample × farm, MW, clipped so that output lies in [0, capacity]. Sources are by series.
    wind_source: xr.Dataset  # all that `fresh` needs, with no input file at hand
    findings: tuple[Finding, ...]
    test: TestPart | None = None


def draw(
    settings: Uncertainty,
    farms: Farms,
    needed: int,
    samples: UserSamples | None = None,
    tables: Tables | None = None,
    hold_out: bool = False,
    time: Any = None,
) -> Draw:
    """Draw the `needed` samples, or as many as `settings.samples` says; with `needed` 0, none.

    A finite source never repeats a row, so it may give fewer. For one seed, a smaller draw is the start of a
    larger one. `samples` takes the place of the study's source. With `hold_out` there is a test part too, and
    `settings.samples` counts both.
    """
    if not len(farms):
        raise InputError("The study has no wind farm to draw samples for. Add a [[wind]] table.")
    asked = settings.samples if needed else 0
    count, series = asked if isinstance(asked, int) else needed, unscaled(farms.by_series, settings.scale)
    tables = Tables() if tables is None else tables
    if ensembles.is_forecast(samples) or (samples is None and settings.source not in (None, *_MODELS)):
        # A study that earlier releases could solve keeps its samples, unless a test needs more days than they have.
        is_new = bool((farms.series != "").any() or (farms.kind != "").any())
        wanted = 0 if asked == "all" or hold_out else count
        found = recorded_pool(settings, series, tables, samples, time, wanted, hold_out, hold_out or is_new)
        return from_pool(settings, farms, needed, *found, hold_out)
    if samples is not None and not callable(samples):
        record, warnings = as_errors(samples, farms.by_series)
        pool = SamplePool("samples", record, np.arange(0, len(record), settings.thin))
        return from_pool(
            settings.model_copy(update={"samples": settings.samples or "all"}), farms, needed, pool, warnings, hold_out
        )
    building = holdout.design_share(count) if hold_out and isinstance(asked, int) else count
    testing = (count - building if isinstance(asked, int) else TEST_SAMPLES) * hold_out
    sampler = samples if callable(samples) else None
    errors, wind_source, warnings = _from_model(settings, series, building + testing, sampler, tables)
    if asked == "all":
        warnings.append(f'uncertainty.samples = "all" is for tables, and this source has no end: drew {count:,}.')
    test = TestPart(errors[building:], None, building) if hold_out else None
    return _finished(Draw(errors[:building], wind_source, tuple(Code.WIND.findings(warnings)), test), settings, farms)


def recorded_pool(
    settings: Uncertainty,
    series: Farms,
    tables: Tables,
    forecast: Any,
    time: Any,
    count: int = 0,
    hold_out: bool = False,
    would_pool: bool = True,
    spell: recorded.Spell | None = None,
) -> tuple[SamplePool, list[str]]:
    """From the study's tables, or from a `forecast` of members or quantiles that Python gave."""
    if forecast is not None or settings.source in ensembles.LEVELS:
        return ensembles.pool(settings, series, tables, forecast, time)
    if settings.source == "errors":
        return recorded.errors(settings, series, tables)
    by_default = would_pool and (spell is not None or (settings.neighbours is None and settings.beta <= MOST_BETA))
    is_pooled = by_default if settings.pooled is None else settings.pooled
    return recorded.history(settings, series, tables, count, hold_out, is_pooled, spell)


def from_pool(
    settings: Uncertainty, farms: Farms, needed: int, pool: SamplePool, warnings: list[str], hold_out: bool
) -> Draw:
    asked, test = settings.samples if needed else 0, None
    if hold_out:
        most = asked if isinstance(asked, int) else None
        design, tested, wind_source = holdout.hold_out_rows(pool, most, settings.seed)
        errors, day = pool.record[design[: None if asked else needed]], None if pool.day is None else pool.day[tested]
        test = TestPart(pool.record[tested], day, len(errors))
        findings = holdout.dependence(pool, tested, settings.thin, by_day=day is not None)
    else:
        used, wind_source = holdout.split(
            pool, None if asked == "all" else needed if asked is None else int(asked), settings.seed
        )
        if isinstance(asked, int) and len(used) < asked:
            warnings.append(
                f"{pool.origin}: `uncertainty.samples` asks for {asked:,}, but there are only {len(used):,} rows."
            )
        errors, findings = pool.record[used], holdout.dependence(pool, used, settings.thin)
    return _finished(Draw(errors, wind_source, (*Code.WIND.findings(warnings), *findings), test), settings, farms)


def _finished(drawn: Draw, settings: Uncertainty, farms: Farms) -> Draw:
    """From series as they were recorded to the study's farms."""
    errors, test, scale = drawn.errors, drawn.test, settings.scale
    if test is not None and not (len(errors) and len(test.errors)):
        raise InputError(
            f"uncertainty.samples: these are too few {'samples' if test.day is None else 'days'} to design on some and "
            "test on the rest. Give more, or use 'robust-vertex'."
        )
    clipping = _clipping(errors if test is None else np.vstack([errors, test.errors]), farms, scale)
    return Draw(
        _clipped(errors, farms, scale),
        # As text, because a netCDF attribute holds no more than 64 bits.
        drawn.wind_source.assign_attrs(seed=str(settings.seed), scale=float(scale)),
        (*drawn.findings, *clipping),
        test and replace(test, errors=_clipped(test.errors, farms, scale)),
    )


def fresh(
    wind_source: xr.Dataset | None,
    farms: Farms,
    count: int,
    seed: int | None = None,
    samples: UserSamples | None = None,
    built: Floats | None = None,
) -> tuple[Floats, tuple[str, ...]]:
    """Clipped samples that took no part in building a result, and warnings.

    An array of `samples` is used whole, less any rows among the `built` ones. Like every source, it is scaled.
    """
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"Cannot validate on {count!r} samples. Ask for a whole number, at least 1.")
    if seed is not None and seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number that is not negative.")
    if wind_source is None:  # so the `samples` are all there is
        wind_source = xr.Dataset(attrs={"kind": "sampler", "seed": "0", "scale": 1.0})
    members, farms = farms, farms.by_series
    kind, scale = wind_source.attrs["kind"], float(wind_source.attrs["scale"])
    rng = generator(int(wind_source.attrs["seed"]) if seed is None else seed, Stream.VALIDATE)
    if callable(samples):
        errors, warnings = _call_sampler(samples, farms, within_limits(count, farms), rng)
    elif samples is not None:
        errors, warnings = as_errors(samples, farms)
    elif kind == "rows":
        errors, warnings = holdout.held_out(wind_source, count, rng)
    elif kind in _MODELS:
        errors = _MODELS[kind](wind_source, unscaled(farms, scale), within_limits(count, farms), rng)
        warnings = []
    else:
        raise InputError(
            "This result was built by a Python sampler, which a result cannot keep. "
            "Pass it again: pscopf.validate(result, samples=sampler)."
        )
    errors = _clipped(errors, members, scale)
    if samples is not None and built is not None and len(built):
        errors = _without_built(errors, np.asarray(built, dtype=float), callable(samples), warnings)
    return errors, tuple(warnings)


def _from_model(
    settings: Uncertainty, farms: Farms, count: int, sampler: Sampler | None, tables: Tables
) -> tuple[Floats, xr.Dataset, list[str]]:
    within_limits(count, farms)
    rng = generator(settings.seed, Stream.BUILD)
    if sampler is not None:
        errors, warnings = _call_sampler(sampler, farms, count, rng) if count else (np.empty((0, len(farms))), [])
        return errors, xr.Dataset(attrs={"kind": "sampler"}), warnings
    model, warnings = described(settings, farms, tables)
    return _MODELS[model.attrs["kind"]](model, farms, count, rng), model, warnings


def described(settings: Uncertainty, series: Farms, tables: Tables) -> tuple[xr.Dataset, list[str]]:
    """A source with no end, in a form that a result can store."""
    if settings.source == "gaussian":
        return models.describe_gaussian(settings, series), []
    if settings.source == "markov":
        return models.describe_markov(settings, series, tables)
    raise InputError(
        'The study does not say where forecast errors come from. Set `uncertainty.source` to "errors", '
        '"history", "markov" or "gaussian", or in Python pass `samples=`.'
    )


def _without_built(errors: Floats, built: Floats, from_sampler: bool, warnings: list[str]) -> Floats:
    if from_sampler:
        # A sampler may hit the same values by chance; only a replay from its start shows a fixed seed.
        shared = min(len(errors), len(built))
        replayed = np.array_equal(errors[:shared], built[:shared]) and np.ptp(errors[:shared], axis=0).any()
        used = np.arange(len(errors)) < (shared if replayed else 0)
    else:
        used = _among(errors, built)
    advice = "Draw from the `rng` that the sampler is given." if from_sampler else "Give other samples."
    if used.all():
        raise InputError(f"samples: all {len(errors):,} built the result, so they cannot validate it. {advice}")
    if used.any():
        warnings.append(f"samples: {used.sum():,} of the {len(errors):,} built the result and are left out.")
    return errors[~used]


def within_limits(count: int, farms: Farms) -> int:
    if count > MOST_SAMPLES or count * len(farms) > MOST_VALUES:
        raise InputError(
            f"{count:,} samples of {len(farms):,} farms are past the limits of {MOST_SAMPLES:,} samples and "
            f"{MOST_VALUES:,} values. Ask for fewer samples, or raise `uncertainty.epsilon`."
        )
    return count


def unscaled(farms: Farms, scale: float) -> Farms:
    if scale == 1:
        return farms
    # Rounding undoes the division's last-bit error, which could tip a tie between states or neighbours.
    forecast, capacity = (np.stack([farms.forecast, farms.capacity]) / np.where(farms.is_load, 1, scale)).round(10)
    return replace(farms, forecast=forecast, capacity=capacity)


def _clipping(errors: Floats, farms: Farms, scale: float) -> list[Finding]:
    series, scaled = farms.by_series, errors * np.where(farms.by_series.is_load, 1, scale)
    whole, messages = series.clipped(scaled), []
    count, many = int((np.abs(whole - scaled) > _ROUND_OFF).any(axis=1).sum()), max(_FEW, _FEW_SHARE * len(errors))
    if count > many:
        messages.append(
            f"{count:,} of the {len(errors):,} samples would take a farm below 0 or above its capacity, and are "
            "clipped. The errors are large beside the room between today's forecast and those bounds."
        )
    if len(series) < len(farms):
        lost = np.abs(whole - farms.totals(_clipped(errors, farms, scale))).max(axis=1, initial=0)
        if (count := int((lost > _ROUND_OFF).sum())) > many:
            messages.append(
                f"In {count:,} of the {len(errors):,} samples some members of a fleet are clipped at 0 or at their "
                f"capacity, and the others do not make up for it. Up to {lost.max():,.1f} MW of a fleet's error is "
                "thus not covered."
            )
    return list(Code.SAMPLES_CLIPPED.findings(messages))


def _clipped(errors: Floats, farms: Farms, scale: float) -> Floats:
    """From series to farms."""
    if len(errors) * len(farms) > MOST_VALUES:
        within_limits(len(errors), farms)
    return farms.following(errors * np.where(farms.by_series.is_load, 1, scale))


def as_errors(samples: Any, farms: Farms) -> tuple[Floats, list[str]]:
    """A checked sample × farm array in the study's order of farms, and warnings."""
    samples, warnings = _in_farm_order(samples, farms)
    try:
        if np.iscomplexobj(samples):
            raise TypeError("they are complex")
        errors: Floats = np.ma.filled(np.ma.array(samples, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"samples: these are not a table of numbers ({error}). Give errors in MW, sample × farm."
        ) from None
    if errors.ndim == 1 and len(farms) == 1:
        errors = errors[:, None]
    if errors.ndim == 3 and errors.shape[1] == 1:  # paths through one period
        errors = errors[:, 0]
    if errors.ndim != 2 or errors.shape[1] != len(farms) or not len(errors):
        advice = " Transpose them." if errors.ndim == 2 and len(errors) == len(farms) and errors.size else ""
        raise InputError(
            f"samples: the shape is {errors.shape}, but it must be (samples, {len(farms)}), with at least "
            f"one row and a column for each of {listing(farms.label)}.{advice}"
        )
    if not np.isfinite(errors).all():
        row, farm = np.argwhere(~np.isfinite(errors))[0]
        raise InputError(
            f"samples: row {row} has {errors[row, farm]} for farm '{farms.label[farm]}'. Drop or fill such rows."
        )
    return errors, warnings


def _call_sampler(sampler: Sampler, farms: Farms, count: int, rng: np.random.Generator) -> tuple[Floats, list[str]]:
    errors, warnings = as_errors(sampler(count, rng), farms)
    if len(errors) != count:
        raise InputError(
            f"samples: the sampler was asked for {count:,} samples and gave {len(errors):,}. "
            "It is called as sampler(count, rng) and must return `count` rows."
        )
    return errors, warnings


def _among(errors: Floats, built: Floats) -> Bools:
    """Which rows built the result. A row that was used once is matched once, however often it recurs."""
    # Rounding lets rows match after a trip through a text file; adding 0 makes -0.0 equal 0.0.
    left = Counter(row.tobytes() for row in built.round(6) + 0.0)
    used = np.zeros(len(errors), dtype=bool)
    for position, row in enumerate(errors.round(6) + 0.0):
        if left.get(key := row.tobytes()):
            left[key] -= 1
            used[position] = True
    return used


def _in_farm_order(samples: Any, farms: Farms) -> tuple[Any, list[str]]:
    if isinstance(samples, xr.DataArray) and samples.ndim == 2:
        named = [dim for dim in samples.dims if dim in samples.indexes and samples[dim].dtype.kind in "OUT"]
        across = "farm" if "farm" in samples.dims else named[-1] if named else samples.dims[1]
        samples = samples.transpose(..., across).to_pandas()
    if not isinstance(samples, pd.DataFrame):
        return samples, []
    names, wanted = [str(name) for name in samples.columns], list(farms.label)
    counts = Counter(names)
    if names == [str(position) for position in range(len(wanted))] and set(names) != set(wanted):
        return samples, []  # pandas' own numbering of columns that have no names
    for name in wanted:
        if counts[name] != 1:
            raise InputError(
                f"samples: farm '{name}' needs one column and has {counts[name]}. "
                f"The columns are {listing(names)}.{'' if counts[name] else suggestion(name, names)}"
            )
    position = {name: index for index, name in enumerate(names)}
    unused = sorted(set(names) - set(wanted))
    warnings = [f"samples: columns that name no farm are not used: {listing(unused)}."] if unused else []
    return samples.iloc[:, [position[name] for name in wanted]], warnings
