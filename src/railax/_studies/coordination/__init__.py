"""Coordination: moving departures by seconds, so that one train starts as another brakes.

The trains take turns. For one of them, `prices` says what a watt would cost at the substations in
each second, and `runs` what each of its legs takes at each running time. `search` then finds the
cheapest times for all its stops at once. `coordinate` solves the times that come out as any others.
"""
