"""Noisy ground over a known profile, and what the gradients that are fitted to it cost."""

import dataclasses

import numpy as np

import cases
import railax

STOCK = {"stock": {"emu": cases.CLASS_385}}
REAL_TRACKS = {
    "CH_Fribourg_Bern": "CH_Stadler_FLIRT_TPF",
    "CH_StGallen_Wil": "CH_Stadler_KISS_SBB",
    "CH_Stadelhofen_Altstetten": "CH_Stadler_KISS_SBB",
    "CN_Songjiazhuang_Yizhuang": "CN_Beijing_Subway",
    "SE_Vasteras_Kolback": "NL_Intercity_VIRM6",
}


def hill(x, start, end, height):
    return height * np.sin(np.pi * np.clip((x - start) / (end - start), 0, 1))


def heights_of(line, x):
    """Integrate a line's gradients from its start."""
    since, slope = np.array(line.gradients).T
    run = np.clip(x[:, None], since[None], np.append(since[1:], np.inf)[None]) - since[None]
    return run @ slope / 1000


def table(x, heights):
    return "Position (m),Height (m)\n" + "".join(
        f"{a},{b:.2f}\n" for a, b in zip(x, heights, strict=True)
    )


def energy_errors(data, folder, name, seeds):
    """The relative error in energy from noisy ground, with a hill over each of two tunnels."""
    files = (
        data / f"ttobench/tracks/{name}.json",
        data / f"ttobench/trains/{REAL_TRACKS[name]}.json",
    )
    flat_out = railax.running_times(railax.read_ttobench(*files, duration=1e4)).runs[0].minimum
    true = railax.read_ttobench(*files, duration=round(1.12 * flat_out))
    end, exact = true.line.points[-1].position, railax.solve(true).energy_kwh
    x, tunnels = np.arange(0, end, 50.0), [(0.2 * end, 0.26 * end), (0.6 * end, 0.64 * end)]
    (folder / "t.csv").write_text(f"Station,Position (m),T\nA,0,07:00\nB,{end},07:40\n")
    works = "".join(f"{a:.0f},{b:.0f},yes\n" for a, b in tunnels)
    (folder / "works.csv").write_text("From (m),To (m),Tunnel\n" + works)
    for seed in seeds:
        ground = heights_of(true.line, x) + np.random.default_rng(seed).normal(0, 3, len(x))
        (folder / "h.csv").write_text(
            table(x, 500 + ground + sum(hill(x, *t, 70) for t in tunnels))
        )
        sources = {"heights": folder / "h.csv", "track": folder / "works.csv"}
        fitted = railax.read_table(folder / "t.csv", stock=STOCK, **sources).line.gradients
        line = dataclasses.replace(true.line, gradients=fitted)
        yield railax.solve(dataclasses.replace(true, line=line)).energy_kwh / exact - 1
