"""Timetables that are rounded as operators publish them, and IPOPT's least change to one."""

import dataclasses

import casadi
import numpy as np

import railax
from transcription import Transcription


def published(scenario, seed, passes=0.3):
    """Its optimum hurried and rounded to the minute, and as it was. A share of passes are timed."""
    rng, solution = np.random.default_rng(seed), railax.solve(scenario)
    pace, trains = rng.uniform(0.7, 1.0), []
    for train, run in zip(scenario.trains, solution.trains, strict=True):
        timed = [p for p in run.points if train._calls_at(p.name) or rng.random() < passes]
        times = {point.name: point.departure for point in timed}
        trains.append(
            dataclasses.replace(train, times=times, windows={}, arrival_windows={}, duration=None)
        )
    rounded = [
        dataclasses.replace(t, times={p: 60.0 * round(pace * x / 60) for p, x in t.times.items()})
        for t in trains
    ]
    return [dataclasses.replace(scenario, trains=tuple(each)) for each in (rounded, trains)]


class LeastChange(Transcription):
    """It starts from `drivable`, which has a time wherever `given` has."""

    def __init__(self, given, drivable, cell):
        self.wanted = {train.name: train.times for train in given.trains}
        self.position, self.squares = {p.name: p.position for p in given.line.points}, 0
        super().__init__(drivable, cell, tolerance=1e-8)

    def run(self, train, course, may_wait):
        course.earliest, course.latest = np.tile([[-np.inf], [np.inf]], len(course.marks))
        times, energy = super().run(train, course, may_wait)
        moves = (times[self.position[p]] - time for p, time in self.wanted[train.name].items())
        self.squares += casadi.sumsqr(casadi.vertcat(*moves))
        return times, energy

    def build(self, cost, plugin, **options):
        super().build(self.squares + 1e-5 * cost, plugin, **options)
