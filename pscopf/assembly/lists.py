"""The lists that a study uses, from the case and from the study itself."""

from dataclasses import dataclass

from pscopf.grid.case import Case
from pscopf.study.generators import GeneratorRule
from pscopf.study.operation import Contingency, Interface
from pscopf.study.schema import Study
from pscopf.uncertainty.tables import Tables


@dataclass(frozen=True, eq=False)
class Lists:
    """Entries that may be at fault come with their place, for messages."""

    contingencies: list[tuple[str, Contingency]]
    interfaces: list[Interface]
    monitored: list[tuple[str, str]] | None
    rules: list[tuple[str, GeneratorRule]]


def gather_lists(case: Case, study: Study, tables: Tables, warnings: list[str]) -> Lists:
    contingencies = {entry.name: entry for entry in (*case.contingencies, *study.contingency)}
    monitored = study.security.monitored
    return Lists(
        [(f"contingency.{name}", entry) for name, entry in contingencies.items()],
        list({entry.name: entry for entry in (*case.interfaces, *study.interface)}.values()),
        None if monitored is None else [("security.monitored", word) for word in monitored],
        [(f"generator.{at}", rule) for at, rule in enumerate(study.generator, start=1)],
    )
