"""All that a program may rely on: names, arguments, options, attributes and result keys.

Run this file under a release, with that release's folder as its argument, to record the release
for `test_compatibility.py`.
"""

import dataclasses
import inspect
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import typer

import railax
from railax._cli.commands import app

SCHEMA = "schema"  # the start of the path of each key of a scenario

_DOCS = Path(__file__).parents[2] / "docs"
_TABLES = "timetable", "phases", "separation", "meetings", "trains"
_SCENARIO_PARTS = "FixedMeeting", "Line", "Point", "Separation", "Stock", "Train", "Trip"
_PROFILE_LINES = 4  # that are kept of profiles.csv


def results(folder):
    """Return one result of each kind, by name, for the scenarios in a release's folder."""
    scenario = railax.load(folder / "pair.toml")
    solution = railax.solve(scenario)
    risk = railax.simulate(solution, theta=1, errors="reset")
    equal = dataclasses.replace(scenario.separation, active="all")
    first, *others = scenario.trains
    hurried = dataclasses.replace(
        first, times=first.times | {first.destination: first.times[first.destination] - 400}
    )
    hurried = dataclasses.replace(scenario, trains=(hurried, *others))
    branch, fixed = railax.example("branch-line"), (("Down 1", "Up 1"), "Moor")
    rule = dataclasses.replace(branch.separation, meetings=(railax.types.FixedMeeting(*fixed),))
    connection = railax.types.Connection("Down 1", "Down 2", "Mill", minimum=60)
    with jax.enable_x64(True):
        optimum = railax.optimum(scenario)
    return {
        "optimum": optimum,
        "load": railax.load(folder / "every-key.toml"),
        "load_blocking_times": railax.load(folder / "every-key-blocking-times.toml"),
        "solve": solution,
        "meetings": railax.solve(dataclasses.replace(branch, separation=rule)),
        "connections": railax.solve(dataclasses.replace(branch, connections=(connection,))),
        "supply": railax.simulate(railax.solve(railax.example("metro")), theta=0.1, trials=1),
        "baseline": railax.baseline(solution),
        "profile": solution.profile(0),
        "retime": railax.retime(scenario),
        "nearest": railax.nearest(hurried),
        "space_out": railax.space_out(scenario),
        "running_times": railax.running_times(scenario),
        "capacity": railax.capacity(scenario),
        "sweep": railax.sweep(scenario, buffer=[0]),
        "scheme": railax.scheme(dataclasses.replace(scenario, separation=equal)),
        "replan": railax.replan(solution, time=100),
        "days": railax.simulate_days(solution, days=1, delay_probability=1, mean_delay=5),
        "at_risk": railax.solve(scenario, risk=0.05, theta=0.1),
        "simulate": risk,
        "paths": risk.paths(0),
        "gtfs_routes": railax.gtfs_routes(_DOCS / "samples" / "feed"),
    }


def held(path, value):
    """Each path of public attributes and items from a value, and what stands there."""
    if isinstance(value, str):  # as the end speed "free" is, with a private class of its own
        yield path, str(value)
    elif type(value).__module__.startswith("railax"):
        yield path, value
        for name in sorted(set(dir(value)) - set(dir(tuple))):
            if name[0] != "_":
                yield from held(f"{path}.{name}", getattr(value, name))
    elif isinstance(value, tuple | list | dict) and value:
        for each in value.values() if isinstance(value, dict) else value:
            yield from held(f"{path}[]", each)
    else:
        yield path, value


def keys(path, value):
    if isinstance(value, dict):
        for key, each in value.items():
            yield from keys(f"{path}[{key!r}]", each)
    elif isinstance(value, list):
        for each in value:
            yield from keys(f"{path}[]", each)
    else:
        yield path


def arguments(path, function):
    yield path
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = "" if each.default is each.empty else f" = {each.default!r}"
        if each.kind is not each.VAR_KEYWORD:
            yield f"{path}({each.name})"
            yield f"{path}({each.name}{default})"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{path}({each.name} at {place})"


def options(path, command):
    yield path
    for place, each in enumerate(command.params):
        names = each.opts if each.opts[0].startswith("-") else [f"argument {place}"]
        yield from (f"{path} {name}{tail}" for name in names for tail in ("", f" = {each.default}"))
    for name, each in getattr(command, "commands", {}).items():
        yield from options(f"{path} {name}", each)


def scenario_keys():
    """Yield each key that a scenario may have, after the name of the table that holds it."""
    schema = json.loads((_DOCS / "scenario.schema.json").read_text())
    for table, definition in {"Scenario": schema, **schema["$defs"]}.items():
        yield from (f"{SCHEMA} {table} {key}" for key in definition["properties"])


def surface(results):
    """Return everything that railax offers as a set of paths, given one result of each kind."""
    found = {*options("$ railax", typer.main.get_command(app)), *scenario_keys()}
    for module in railax, railax.plot, railax.types:
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            takes_arguments = inspect.isfunction(thing) or name in (*_SCENARIO_PARTS, "Scenario")
            found |= set(arguments(path, thing)) if takes_arguments else {path}
    for name, result in results.items():
        for path, value in held(name, result):
            # A scenario and a solution are listed once, and then only named.
            if not any(
                f".{part}." in path for part in ("scenario", "solution", "given", "original")
            ):
                found |= set(arguments(path, value)) if inspect.ismethod(value) else {path}
                found |= {f"{path}.{f} at {k}" for k, f in enumerate(getattr(value, "_fields", ()))}
        found |= set(
            keys(f"{name}.to_dict()", result.to_dict()) if hasattr(result, "to_dict") else ()
        )
    found |= set(keys("gtfs_routes", results["gtfs_routes"]))
    for table in _TABLES:
        columns = results["meetings"].to_pandas(table).columns
        found |= {f"to_pandas({table!r})[{column!r}] at {k}" for k, column in enumerate(columns)}
    return found


def commands(folder):
    """Return a release's commands, each under the name of the folder that it writes.

    Each has its `arguments`, and the relative `tolerance` to which its figures must stay.
    """
    return json.loads((folder / "commands.json").read_text())


def scenario_files(folder):
    """Return the scenarios at the top of a release's folder."""
    return sorted([*folder.glob("*.toml"), *folder.glob("every-key*.json")])


def record(folder):
    """Write every file in a release's folder again, with the railax that is imported."""
    for path in scenario_files(folder):
        railax.save(railax.load(path), path)
    for name, command in commands(folder).items():
        shutil.rmtree(folder / name, ignore_errors=True)
        line = [sys.executable, "-m", "railax", *shlex.split(command["arguments"])]
        subprocess.run(line, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    # These two are large. The page is for people, and a program relies on the profiles' columns.
    for path in folder.glob("*/report.html"):
        path.unlink()
    for path in folder.glob("*/profiles.csv"):
        path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:_PROFILE_LINES]))
    paths = sorted(surface(results(folder)))
    (folder / "surface.json").write_text(json.dumps(paths, indent=0) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
