"""The traction supply: what each train takes from it each second, and what its substations give."""
