"""The timetable as a graph of events and arcs, which knows nothing of how trains are driven.

Read `graph` first. `passages` numbers the events, and `occupancy` and `order` say which
train follows which on each track. `bounds` and `program` answer questions about any set of arcs.
"""
