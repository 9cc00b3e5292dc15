"""The sentences that every view of a result shares."""

import math

from pscopf.answer.answer import Answer
from pscopf.errors import listing

_KINDS = {"line": "line", "generator": "generator", "load": "load", "hvdc": "link", "wind": "farm"}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"


def percent_up(share: float) -> str:
    """A risk to three digits, rounded up, so that the text never promises more than the number."""
    unit = 10.0 ** (math.floor(math.log10(100 * share)) - 2) if share > 0 else 1.0
    return f"{math.ceil(100 * share / unit - 1e-9) * unit:.3g}%"


def verdict(answer: Answer) -> str:
    """The headline."""
    if answer.status != "optimal":
        return "Infeasible"
    if answer.overloads.size:
        total = float(answer.overloads.sum())
        amount = f"{total:,.1f}" if total >= 0.1 else f"{total:.1g}"
        return f"Optimal, but NOT SECURE: {counted(answer.overloads.size, 'limit')} widened by {amount} MW in all"
    if not answer.secure:
        return "Optimal, but NOT N-1 SECURE: no outage was considered"
    return ", ".join(["Optimal and secure", *answer._caveats])


def guarantee(answer: Answer) -> str:
    """What is promised, in one sentence."""
    if answer.diagnosis or answer.status != "optimal":
        return answer.diagnosis.message if answer.diagnosis else "No dispatch meets every limit."
    outages, certificate = answer.data.sizes["outage"] - 1, answer.certificate
    limits = "widened limit" if answer.overloads.size else "limit"
    states = "in the intact grid" + (f" and after any one of {counted(outages, 'outage')}" if outages else "")
    if certificate is None:
        if "samples" in answer.data:
            return f"Every {limits} holds {states}, over this formulation's wind set; no probability is certified."
        wind = ", at the wind forecast only; forecast errors are not covered" if len(answer.network.farms) else ""
        return f"Every {limits} holds {states}{wind}."
    basis = counted(certificate.samples, "independent sample")
    if certificate.epsilon >= 1:
        return f"Every {limits} holds {states} on the samples kept, but {basis} cannot certify any probability."
    basis += f", {certificate.discarded:,} discarded" if certificate.discarded else ""
    basis += "" if certificate.support is None else f", {certificate.support:,} of them decisive"
    confidence = f"{100 * (1 - certificate.beta):.10g}%" if certificate.beta >= 1e-8 else f"1 − {certificate.beta:g}"
    return (
        f"With {confidence} confidence, every {limits} holds {states}, except with a probability of at most "
        f"{percent_up(certificate.epsilon)} (given {basis})."
    )


def coverage(answer: Answer) -> list[str]:
    """Which outages were covered, and which were shed, skipped or excluded."""
    kinds = [label.partition(":")[0] for label in answer.data["outage"].values[1:]]
    parts = [counted(kinds.count(kind), noun) for kind, noun in _KINDS.items() if kind in kinds]
    sentences = [f"Outages: {', '.join(parts)}."] if parts else []
    for name, what in (
        ("shed", "Split the grid, and the smaller side is shed"),
        ("skipped", "Split the grid, and NOT checked"),
    ):
        if labels := answer.data[name].values.tolist():
            sentences.append(f"{what}: {listing(labels, 5)}.")
    if answer.study.security.exclude and answer.study.formulation_name != "opf":
        sentences.append(f"Excluded, and NOT checked: {listing(answer.study.security.exclude, 5)}.")
    return sentences


def grid_size(answer: Answer) -> str:
    network = answer.network
    groups = {
        "bus": network.buses,
        "line": network.lines,
        "generator": network.generators,
        "link": network.links,
        "farm": network.farms,
    }
    return ", ".join(counted(len(group), noun) for noun, group in groups.items() if len(group))
