"""What re-planning is worth: days of random delays, each run in two ways.

Read `simulate` first. `replanned` and `unaided` each give a `Log` of one day, from which `accounts`
takes the same figures. Everything is numbered as in the case that `service_of` makes.
"""
