"""Days of random delays, each run with and without re-planning, to show what it is worth.

Read `simulate` first. It takes the same figures from a `Log` of a day with re-planning, and from
one of a day that is `unaided`. Everything is numbered as in the case that `service_of` makes.
"""
