"""Blocking times: a small fleet against IPOPT."""

import cases
import railax
from measuring import heading
from peers import COLUMNS, of_ipopt, of_railax, report


def blocking():
    heading("Blocking times", *COLUMNS)
    case = next(case for case in cases.read("blocking") if case["name"] == "glasgow")
    given = railax.load(case["scenario"]), case["specific_energy"]
    report("glasgow", [of_railax(*given, None, 3.0), of_ipopt(*given, 50, 3.0)])
