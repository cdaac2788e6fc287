"""The text that `railax simulate` prints on the risk to gaps, connections and the supply."""

from railax._railway.names import counted
from railax._report.columns import table
from railax._report.separation import gap_columns
from railax._solution.tables import BILL, SUPPLY_FIGURES
from railax._studies.risk import Risk

_MOST_CULPRITS = 10
_MOMENTS = "mean {mean:.1f} s, standard deviation {standard_deviation:.1f} s"
_SPREAD = {
    "planned": "Planned",
    "mean": "Mean",
    "standard_deviation": "Standard deviation",
    "percentile_95": "95th percentile",
}


def risk_text(risk: Risk, deviation: float, smallest_buffer: float | None) -> str:
    """Return what `railax simulate` prints: the risk to the gaps, the connections and a supply."""
    lines = []
    kind = "accumulate" if risk.errors == "accumulate" else "reset at each timing point"
    if smallest_buffer is not None:
        cost = f"at a cost of {risk.solution.cost:.2f} J/kg"
        lines.append(f"The smallest buffer is {smallest_buffer:g} s, {cost}.")
    lines.append(f"Journey times have a standard deviation of {deviation:g} s, and errors {kind}.")
    return "\n".join([*lines, *_gap_risk(risk), *_connection_risk(risk), *_supply_risk(risk)])


def _gap_risk(risk: Risk) -> list[str]:
    """Give the probability of a violation, and the gaps that are most often negative."""
    if not risk.gaps:
        return []
    result, p = risk.to_dict(), risk.violation_probability
    lines = [
        f"Probability of a violation: {p:.3%} in {risk.trials:,} trials "
        f"(standard error {(p * (1 - p) / risk.trials) ** 0.5:.3%}).",
        f"Smallest gap: {_MOMENTS.format(**result)}.",
    ]
    formula = result.get("closed_form")
    if formula:
        chance = formula["violation_probability"]
        lines.append(f"Closed form: {chance:.3%}, {_MOMENTS.format(**formula)}.")
    culprits = risk.culprits[:_MOST_CULPRITS]
    if culprits:
        shares = ["Negative in", *(f"{gap.violation_probability:.2%}" for gap in culprits)]
        lines += [
            "",
            "The gaps most often negative",
            table([*gap_columns(risk.solution, culprits), shares], names=3),
        ]
    return lines


def _connection_risk(risk: Risk) -> list[str]:
    """Tabulate the connections that are most often missed."""
    by_risk = sorted(risk.connections, key=lambda each: -each.violation_probability)
    at_risk = by_risk[:_MOST_CULPRITS]
    if not at_risk:
        return []
    columns = [
        ["Arriving", *(each.leader for each in at_risk)],
        ["Departing", *(each.follower for each in at_risk)],
        ["At", *(each.point for each in at_risk)],
        ["To spare (s)", *(f"{each.gap:z.1f}" for each in at_risk)],
        ["Missed in", *(f"{each.violation_probability:.2%}" for each in at_risk)],
    ]
    return ["", "The connections most often missed, if no train waits", table(columns, 3)]


def _supply_risk(risk: Risk) -> list[str]:
    """Tabulate a supply's figures as planned and over the trials, and count any collapses."""
    found, tariff = risk.supply, risk.solution.scenario.tariff
    if found is None:
        return []
    trials = counted(found.trials, "trial")
    if found.collapse_probability == 1:
        return ["", f"The supply carries the plan, but collapses in every trial ({trials})."]
    rows = [
        (label, getattr(found, key), form)
        for key, (label, form) in SUPPLY_FIGURES.items()
        if hasattr(found, key)
    ]
    if found.bill and tariff and (tariff.energy or tariff.demand):
        rows.append((BILL, found.bill, ",.0f"))
    columns = [["", *(label for label, _, _ in rows)]]
    for key, heading in _SPREAD.items():
        columns.append([heading, *(format(getattr(own, key), form) for _, own, form in rows)])
    lines = ["", f"The supply, in {trials}", table(columns)]
    collapses = round(found.collapse_probability * found.trials)
    if collapses:
        lines.append(f"The supply collapses in {collapses} of the {trials}, which the table omits.")
    return lines
