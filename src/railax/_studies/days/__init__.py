"""Days of random delays, each run with and without re-planning, to show what it is worth.

Read `simulate` first. `replanned` and `unaided` each give a `Log` of one day, from which `accounts`
takes the same figures. Everything is numbered as in the case that `service_of` makes.
"""
