"""The physics of one train: the force law, and the kinds of element that the solver drives."""
