"""Any planner's CSV or xlsx file: its cells, their words, and the positions in them."""
