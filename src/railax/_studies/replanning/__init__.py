"""Late running: the rest of a service, planned again from where its trains are.

Read `replan` first. A `Service` is what stays the same from plan to plan, and its passages number
everything but the solver's own problem, which `rest` cuts from them.
"""
