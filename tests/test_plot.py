import matplotlib.pyplot as plt

import railax
from awkward import NAMES, awkward


def test_each_plot_draws_on_the_axes_that_it_is_given():
    solution = railax.check(railax.load(awkward()))
    risk = railax.simulate(solution, theta=0.5, errors="reset")
    figure, axes = plt.subplots(6)
    drawn = [
        railax.plot.speed_profile(solution, NAMES[3], axes[0]),
        railax.plot.train_graph(solution, axes[1]),
        railax.plot.smallest_gap(risk, axes[2]),
        railax.plot.paths(risk, 1, axes[3]),
        railax.plot.convergence(solution, axes[4]),
        railax.plot.risk_curve({0: risk}, axes[5]),
    ]
    figure.canvas.draw()
    assert drawn == list(axes)
    assert len(axes[0].lines) == len(solution.trains[3].phases)
    assert not axes[3].xaxis_inverted()
    assert axes[0].get_title().startswith(NAMES[3])
    (conflicts,) = (each for each in axes[1].collections if each.get_gid() == "conflict")
    assert len(conflicts.get_paths()) == len(solution.conflicts)
    assert [text.get_text() for text in axes[1].texts][1:4] == NAMES[1:4]
    hill = railax.plot.speed_profile(railax.solve(railax.example("hill-line")))
    assert {"limit", "altitude"} <= {text.get_text() for text in hill.get_legend().get_texts()}
    plt.close("all")
