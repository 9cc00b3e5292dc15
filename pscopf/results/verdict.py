"""An answer's findings in words: the headline, and the lines that must stand under it."""

from collections.abc import Iterable

from pscopf.findings import Code, Finding, with_effect
from pscopf.results.answer import Answer
from pscopf.results.assessment import solved_periods
from pscopf.results.words import counted, sentence
from pscopf.study.base import toml_value


def verdict(answer: Answer) -> str:
    """The headline of a solve. Load that goes dark or is shed comes first."""
    faults = with_effect(answer.findings, "not secure")
    solved, unproved = ("Optimal", "") if answer.proved else ("ModelSolution", "; not proved cheapest")
    if answer.security == "unproven":
        return f"{solved}, but UNPROVEN: {causes(answer.findings)}{unproved}"
    if not faults:
        when = f" in all {len(answer.periods):,} periods" * (len(solved_periods(answer)) > 1)
        return ", ".join([f"{solved} and secure{when}", *caveats(answer)]) + unproved
    if faults[0].code == Code.LOAD_LOSS:
        return f"NOT SECURE: {clauses(faults)}"
    if faults[0].code == Code.INFEASIBLE:
        return sentence(clauses(faults)).removesuffix(".")
    if faults[0].code == Code.LOAD_SHED:
        rest = f", with {clauses(faults[1:])}" * (len(faults) > 1)
        return f"{sentence(faults[0].clause).removesuffix('.')}: NOT SECURE{rest}"
    return f"{solved}, but {denial(faults)}: {clauses(faults)}{unproved}"


def denial(faults: list[Finding]) -> str:
    return "NOT N-1 SECURE" if faults[0].code == Code.NO_OUTAGE else "NOT SECURE"


def clauses(findings: Iterable[Finding]) -> str:
    return "; ".join(dict.fromkeys(finding.clause or finding.code.cause for finding in findings))


def causes(findings: Iterable[Finding]) -> str:
    """Why the verdict is unproven."""
    return clauses(with_effect(findings, "unproven"))


def caveats(answer: Answer) -> list[str]:
    """What "secure" leaves out, or rests on."""
    found = [each.clause or f"though {each.code.cause}" for each in with_effect(answer.findings, "caveat")]
    accepted = with_effect(answer.findings, "accepted")
    return [*dict.fromkeys(found), *[f"with {counted(len(accepted), 'finding')} accepted"] * bool(accepted)]


def acceptance(answer: Answer) -> str:
    """How to go on from the findings that leave the verdict in doubt. Empty when there is none."""
    if not (codes := [finding.code.value for finding in with_effect(answer.findings, "unproven")]):
        return ""
    every = toml_value(list(dict.fromkeys([*answer.study.security.accept, *codes])))
    return f"Correct the input. Or, if you judge this harmless, set security.accept = {every} in the study."


def has_independent_samples(answer: Answer) -> bool:
    """Accepting the finding does not make them so."""
    return all(finding.code != Code.SAMPLES_DEPENDENT for finding in answer.findings)
