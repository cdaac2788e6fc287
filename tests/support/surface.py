"""All that a program may rely on: names, arguments, options, attributes and result keys.

Run this file under a release, to record that release for `test_compatibility.py`.
"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import typer

import railax
from railax._cli.main import app


def results(folder):
    """One of each kind, from the scenario that is saved there."""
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
    return {
        "load": railax.load(folder / "every-key.toml"),
        "solve": solution,
        "meetings": railax.solve(dataclasses.replace(branch, separation=rule)),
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
    }


def held(path, value):
    """Each path of public attributes and items from a value, and what stands there."""
    if type(value).__module__.startswith("railax"):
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


def surface(folder):
    found = set(options("$ railax", typer.main.get_command(app)))
    for module in railax, railax.plot:
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            found |= set(arguments(path, thing)) if inspect.isfunction(thing) else {path}
    for name, result in results(folder).items():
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
    return found


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "surface.json").write_text(json.dumps(sorted(surface(folder)), indent=0) + "\n")
