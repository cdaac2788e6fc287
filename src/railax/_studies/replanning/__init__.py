"""Late running: the rest of a service, planned again from where its trains are.

Read `replan` first. `service` turns a solution into a case whose times are soft, and says where its
trains are. The ordinary `solve_case` solves that case, `meetings` searches for the order of its
trains, and `result` reads the optimum.
"""
