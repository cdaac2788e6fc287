"""Risks, sweeps and running times, as text."""

from typing import TYPE_CHECKING

from railax._report.columns import table
from railax._report.separation import gap_columns

if TYPE_CHECKING:
    from railax._studies.risk.simulate import Risk
    from railax._studies.supplements import Leg, RunningTimes
    from railax._studies.sweep import Sweep

_MOST_CULPRITS = 10
_MOMENTS = "mean {mean:.1f} s, standard deviation {standard_deviation:.1f} s"


def risk_text(risk: "Risk", deviation: float, smallest_buffer: float | None) -> str:
    result, p, lines = risk.to_dict(), risk.violation_probability, []
    kind = "accumulate" if risk.errors == "accumulate" else "reset at each timing point"
    if smallest_buffer is not None:
        cost = f"at a cost of {risk.solution.cost:.2f} J/kg"
        lines.append(f"The smallest buffer is {smallest_buffer:g} s, {cost}.")
    lines += [
        f"Journey times have a standard deviation of {deviation:g} s, and errors {kind}.",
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
    return "\n".join(lines)


def sweep_text(sweep: "Sweep") -> str:
    variants = sweep.variants
    columns = [[name, *(f"{v.values[name]:g}" for v in variants)] for name in variants[0].values]
    columns += [
        ["Status", *(v.status for v in variants)],
        ["J/kg", *(_show(v.cost, ".3f") for v in variants)],
    ]
    if any(v.energy_kwh is not None for v in variants):
        columns.append(["kWh", *(_show(v.energy_kwh, ".3f") for v in variants)])
    return table(columns, names=0)


def running_times_text(times: "RunningTimes") -> str:
    def listed(legs: tuple["Leg", ...]) -> str:
        columns = [
            ["Train", *(leg.train for leg in legs)],
            ["From", *(leg.start for leg in legs)],
            ["To", *(leg.end for leg in legs)],
            ["Minimum (s)", *(f"{leg.minimum:.1f}" for leg in legs)],
            ["Allowed (s)", *(_show(leg.allowed, ".1f") for leg in legs)],
            ["Supplement", *(_show(leg.supplement, ".1%") for leg in legs)],
        ]
        return table(columns, names=3)

    return f"Legs\n{listed(times.legs)}\n\nWhole runs, net of their dwells\n{listed(times.runs)}"


def _show(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
