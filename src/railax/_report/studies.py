"""Risks, sweeps, running times and simulated days, as text."""

from typing import TYPE_CHECKING

from railax._railway.names import counted, printable
from railax._report.columns import table
from railax._report.separation import gap_columns
from railax._studies.days.simulate import Days, Performance

if TYPE_CHECKING:
    from railax._studies.risk import Risk
    from railax._studies.supplements import Leg, RunningTimes
    from railax._studies.sweep import Sweep


_MOST_CULPRITS = 10
_MOMENTS = "mean {mean:.1f} s, standard deviation {standard_deviation:.1f} s"

_WAYS = {"replanning": "re-planning", "flat_out": "flat out"}
_MOST_FAILURES = 5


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


def days_text(result: Days) -> str:
    count, delays = len(result.days), sum(len(day.delays) for day in result.days)
    lines = [
        f"Each departure has a {100 * result.delay_probability:g}% chance of a delay, with a mean "
        f"of {result.mean_delay:g} s: {counted(delays, 'delay')} in {counted(count, 'day')}."
    ]
    replanning, flat_out, saving = result.replanning, result.flat_out, result.saving
    if replanning and flat_out and saving:
        rows = {"No delays": result.plan, "Flat out": flat_out, "Re-planning": replanning}
        columns = [
            ["Mean of a day", *rows],
            [f"Energy ({_unit(saving)})", *(f"{_energy(row):z.2f}" for row in rows.values())],
            ["Lateness (s)", *(f"{row.lateness:.1f}" for row in rows.values())],
            ["Stops at signals", *(f"{row.signal_stops:.2f}" for row in rows.values())],
        ]
        lines += ["", table(columns), "", *_difference(saving, result.standard_error, flat_out)]
        if saving.lateness < 0 and any(gap.buffer for gap in result.solution.separation):
            lines.append(
                "Re-planning keeps each gap at its buffer, and drivers only obey the signals."
            )
    return "\n".join(lines + _failures(result))


def _difference(saving: Performance, error: Performance | None, flat_out: Performance) -> list[str]:
    """Say what re-planning saves or adds, against running flat out."""

    def amount(value: float, spread: float | None, digits: int, unit: str, fewer: str) -> str:
        within = "" if spread is None else f" ± {spread:.{digits}f}"
        side = "more" if round(value, digits) < 0 else fewer
        return f"{abs(value):.{digits}f}{within}{unit} {side}"

    energy = amount(_energy(saving), error and _energy(error), 2, f" {_unit(saving)}", "less")
    share = f" ({abs(saving.cost) / flat_out.cost:.1%})" if flat_out.cost > 0 else ""
    lateness = amount(saving.lateness, error and error.lateness, 1, " s", "less")
    stops = amount(saving.signal_stops, error and error.signal_stops, 2, "", "fewer")
    return [
        f"Against running flat out, a day of re-planning takes {energy}{share},",
        f"with {lateness} lateness and {stops} stops at signals.",
        "Each ± is a standard error." if error else "A standard error needs two days.",
    ]


def _failures(result: Days) -> list[str]:
    """List the days that failed, and why."""
    found = [
        f"  Day {number}, {_WAYS[way]}: {printable(' '.join(reason.split()))}"
        for number, day in enumerate(result.days, 1)
        for way, reason in day.failures.items()
    ]
    if len(found) > _MOST_FAILURES:
        found[_MOST_FAILURES:] = [f"  and {len(found) - _MOST_FAILURES} more, which --json lists."]
    heading = f"The means leave out {counted(result.failed_days, 'day')} that failed:"
    return ["", heading, *found] if found else []


def _unit(figures: Performance) -> str:
    return "J/kg" if figures.energy_kwh is None else "kWh"


def _energy(figures: Performance) -> float:
    return figures.cost if figures.energy_kwh is None else figures.energy_kwh
