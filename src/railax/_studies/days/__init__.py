"""Days of random delays, each run with and without re-planning, to show what it is worth.

Read `simulate` first. It runs each day with re-planning, has `unaided` run the same day without,
and takes the same figures from the `Log` of each. `course` drives one leg for `unaided`. Trains,
passages and events are numbered as in the case that `service_of` makes.
"""
