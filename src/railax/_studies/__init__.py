"""Studies: the questions that take several solves, such as `retime`, `nearest` and `sweep`."""
