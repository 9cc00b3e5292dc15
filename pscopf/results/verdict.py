"""The sentences that every view shares: the headline, the guarantee, and what they cover.

Load is "shed" only by decision, in the intact grid. What an outage cuts off is "de-energised".
"""

from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np

from pscopf.errors import listing
from pscopf.findings import Code, Effect, Finding, with_effect
from pscopf.grid.names import FARM_NOUNS
from pscopf.results.answer import Answer, unmonitored_lines
from pscopf.results.forwarding import forwardable
from pscopf.study.base import toml_value
from pscopf.uncertainty.certificates import Certificate, TestCertificate
from pscopf.words import amount, counted, percent_up, sentence, time_text

_KINDS = ("line", "generator", "load", "hvdc", "wind", "bus", "contingency")
_NOUNS = {"hvdc": "link", "wind": "farm"}


def verdict(answer: Answer) -> str:
    """The headline of a solve. Load that is de-energised or is shed comes first."""
    faults = with_effect(answer.findings, "not secure")
    solved, unproved = ("Optimal", "") if answer.proved else ("Solved", "; not proved cheapest")
    if answer.security == "unproven":
        return f"{solved}, but UNPROVEN: {causes(answer.findings)}{unproved}"
    if not faults:
        in_ac = " in DC and AC" * all(period.ac is not None for period in answer.each_period)
        when = f" in all {len(answer.periods):,} periods" * (len(answer.solved_periods) > 1)
        return (
            ", ".join(
                [
                    f"{solved} and secure{in_ac}{when}",
                    *caveats(answer),
                ]
            )
            + unproved
        )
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
    phrases = [each.clause or f"though {each.code.cause}" for each in with_effect(answer.findings, "caveat")]
    accepted = with_effect(answer.findings, "accepted")
    return [*dict.fromkeys(phrases), *[f"with {counted(len(accepted), 'finding')} accepted"] * bool(accepted)]


def acceptance(answer: Answer) -> str:
    """How to go on from the findings that leave the verdict in doubt. Empty when there is none."""
    if not (codes := [finding.code.value for finding in with_effect(answer.findings, "unproven")]):
        return ""
    every = toml_value(list(dict.fromkeys([*answer.study.security.accept, *codes])))
    return f"Correct the input. Or, if you know this to be harmless, set security.accept = {every} in the study."


def has_independent_samples(answer: Answer) -> bool:
    """Accepting the finding does not make them so."""
    return all(finding.code != Code.SAMPLES_DEPENDENT for finding in answer.findings)


def deenergised_load(answer: Answer) -> str:
    """The load that outages leave de-energised, to stand next to the verdict. Empty when there is none."""
    if "dark_load" not in answer.data:
        return ""
    for finding in answer.findings:
        if finding.code == Code.LOAD_LOSS:  # the headline has its first sentence
            return finding.detail
    lost_load = np.atleast_2d(np.nan_to_num(answer.dark_load.values))
    if not (count := int((lost_load > 0).any(axis=0).sum())):
        return ""
    period, outage = np.unravel_index(lost_load.argmax(), lost_load.shape)
    worst = answer.periods[period] if answer.periods else answer
    lost = worst.describe(answer.data["outage"].values[outage])
    when = f" at {time_text(worst.time)}" * (worst is not answer)
    among = f", the most of {count:,} outages that leave any" * (count > 1)
    return f"Losing {lost} leaves {amount(lost_load.max())} MW of load de-energised{when}{among}."


def guarantee(answer: Answer) -> str:
    """What is promised; or, when infeasible, why nothing is."""
    promise = _in_dc(answer)
    if answer.ac is None or answer.status != "optimal":
        return promise
    if not answer.ac.passed:
        promise = f"In the DC model only, {promise[0].lower()}{promise[1:]}"
    if not any("samples" in period.data for period in answer.each_period):
        return promise
    margins = f"{promise} For forecast errors, the margins are those of the DC model."
    if (worst := answer.ac.worst_wind) is None:
        return margins
    state = "with no outage" if worst.outage == "base" else f"after losing {answer.describe(worst.outage)}"
    limit, unit = answer.describe(worst.limit), "MVA" if worst.limit.startswith("line:") else "MW"
    outcome = f"there is no solution for {limit} {state}"
    if worst.excess is not None:
        outcome = f"{limit} passes its limit by {amount(worst.excess)} {unit} ({worst.share:.2%}) {state}"
        outcome = outcome if worst.excess > 0 else "each is kept"
    return f"{margins} In AC, at the errors that each binding limit covers, {outcome}."


def _in_dc(answer: Answer) -> str:
    if answer.diagnosis or answer.status != "optimal":
        return answer.diagnosis.message if answer.diagnosis else "No dispatch meets every limit."
    periods, certificate = answer.solved_periods, answer.certificate
    counts = {period.data.sizes["outage"] - 1 for period in periods}
    outages = "up to " * (len(counts) > 1) + counted(max(counts), "outage")
    limits = "widened limit" if answer.overloads.size else "limit"
    limits = "monitored " * bool(unmonitored_lines(answer)) + limits
    limits += " that was modelled" * bool(with_effect(answer.findings, "unproven"))
    holds = f"{limits} holds in the intact grid" + (f" and after any one of {outages}" if max(counts) else "")
    if any(period.shedding.values.any() for period in periods):
        holds += ", once load is shed"
    if any(finding.code == Code.ROWS_ALONE for finding in answer.findings):
        return f"Every {holds}, each with its own margin for errors. That is no joint guarantee. {measured(answer)}"
    if certificate is None:
        if any("samples" in period.data for period in periods):
            return f"Every {holds}, over this formulation's uncertainty set; no probability is certified."
        has_wind = any(len(period.network.farms) for period in periods)
        return f"Every {holds}{', at the forecast only; forecast errors are not covered' * has_wind}."
    if not has_independent_samples(answer):
        return (
            f"Every {holds}, over the forecast errors that were sampled. The guarantee of a risk of at most "
            f"{percent_up(certificate.epsilon)} does NOT hold, since it needs independent samples and these are not."
        )
    if certificate.epsilon >= 1:
        basis = counted(certificate.samples, "independent sample")
        return f"Every {holds} on the samples kept, but {basis} cannot certify any probability."
    confidence = f"{100 * (1 - certificate.beta):.10g}%" if certificate.beta >= 1e-8 else f"1 − {certificate.beta:g}"
    alone = " That is for each period alone; the figures are the weakest period's."
    if answer.joint_periods:
        alone = f" That is for {horizon_words(answer)}: a sample is a path through them, with one instant of each."
    alone *= len(periods) > 1
    return (
        f"With {confidence} confidence, every {holds}, except with a probability of at most "
        f"{percent_up(certificate.epsilon)} ({_basis(certificate)}).{alone}"
    )


def horizon_words(answer: Answer) -> str:
    if len(joint := answer.joint_periods) == len(answer.periods):
        return "all the periods together"
    return f"each kept period alone, and those from {time_text(joint[0].time)} together"


def measured(answer: Answer) -> str:
    """The risk that a solve measured in the place of a guarantee."""
    if not (tried := answer.size.get("tried")):
        return "No unused sample is left to measure the risk: validate the result on others."
    mean = " That is the mean risk of one period, and not that of them all." * (len(answer.periods) > 1)
    return f"Of {counted(tried, 'fresh sample')} {answer.size['broken'] / tried:.1%} broke some limit.{mean}"


def _basis(certificate: Certificate) -> str:
    if isinstance(certificate, TestCertificate):
        days = f" from {counted(certificate.days, 'day')}" if certificate.days else ""
        samples, risk = counted(certificate.samples, "held-out sample"), certificate.observed_risk
        return f"tested on {samples}{days}, of which {certificate.violations:,} broke a limit: a risk of {risk:.2%}"
    basis = f"given {counted(certificate.samples, 'independent sample')}"
    basis += f", {certificate.discarded:,} discarded" if certificate.discarded else ""
    return basis + ("" if certificate.support is None else f", {certificate.support:,} of them decisive")


def outage_kinds(answer: Answer) -> list[str]:
    kinds = Counter(label.partition(":")[0] for label in answer.data["outage"].values[1:])
    return [counted(kinds[kind], _NOUNS.get(kind, kind)) for kind in _KINDS if kinds[kind]]


def coverage(answer: Answer) -> list[str]:
    """Which outages and lines were covered, which were not, and how many outages were checked twice."""
    parts = outage_kinds(answer)
    sentences = [f"Outages: {', '.join(parts)}."] if parts else []
    excluded = answer.study.security.exclude if answer.study.formulation_name != "opf" else ()
    lists: dict[str, Collection[str]] = {
        "Split the grid, and the smaller side is de-energised": answer.data["shed"].values,
        "Split the grid, and NOT checked": answer.data["skipped"].values,
        "Excluded, and NOT checked": excluded,
        "Unmonitored lines, whose ratings are NOT checked": unmonitored_lines(answer),
    }
    sentences += [f"{what}: {listing(labels, 5)}." for what, labels in lists.items() if len(labels)]
    sentences += [each.message for each in answer.findings if each.code == Code.LOSSES and each.clause]
    sentences += [each.message for each in answer.findings if each.code == Code.SECOND_OPINION]
    outages = sum(period.data.sizes["outage"] - 1 for period in answer.solved_periods)
    if outages and (verified := answer.size.get("verified")) is not None:
        over = ", counted over all periods" * (len(answer.periods) > 1)
        sentences.append(
            "The independent power flow confirmed every outage."
            if verified == outages
            else f"All {outages:,} outages were scanned{over}. The independent power flow repeated {verified:,}."
        )
    return sentences


def doubts(answer: Answer) -> list[tuple[str, Finding]]:
    """What leaves the verdict in doubt, and then what the study accepts, each with the word that introduces it."""
    words: dict[Effect, str] = {"unproven": "Unproven", "accepted": "Accepted"}
    return [(word, finding) for effect, word in words.items() for finding in with_effect(answer.findings, effect)]


def with_doubts(answer: Answer, sentences: list[str]) -> list[str]:
    """For the terminal, where a file's name will do for its path. The doubts lead where they decide the verdict."""
    listed = doubts(forwardable(answer)) if doubts(answer) else []
    lines = [*(f"{word} [{each.code}]: {each.message}" for word, each in listed), *filter(None, [acceptance(answer)])]
    return [*lines, *sentences] if answer.security == "unproven" else [*sentences, *lines]


def grid_size(answer: Answer) -> str:
    nouns = {"bus": "bus", "line": "line", "generator": "generator", "hvdc": "link"}
    sizes = [counted(size, noun) for dim, noun in nouns.items() if (size := answer.data.sizes.get(dim))]
    return ", ".join(
        [*sizes, *uncertain_kinds(answer), *[counted(len(answer.periods), "period")] * bool(answer.periods)]
    )


def uncertain_kinds(answer: Answer, farm: str = "farm") -> list[str]:
    kinds = Counter(answer.network.farms.kind.tolist())
    return [counted(kinds[kind], noun if kind else farm) for kind, noun in FARM_NOUNS.items() if kinds[kind]]
