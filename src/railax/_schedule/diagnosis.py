def explain(scenario, layout, figures, outcome):
    return RuntimeError(outcome.iterations)
