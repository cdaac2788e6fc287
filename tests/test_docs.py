import doctest
import inspect
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import railax
from railax._validation.schema import json_schema

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_walk_through(command):
    shutil.copytree(ROOT / "docs/walk-through", ".", dirs_exist_ok=True)
    steps = blocks("docs/planners.md", "console")
    assert len(steps) > 3
    for step in steps:
        line, shown = step.split("\n", 1)
        status, out, err = command(*shlex.split(line)[2:], status=None)
        assert status in (0, 1), err
        assert doctest.OutputChecker().check_output(shown, out, doctest.ELLIPSIS), out
    assert Path("results/report.html").exists()


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("advice", "hill"),
        ("signalling", "suburban"),
        ("meetings", "branch"),
        ("late-running", "branch"),
    ],
)
def test_the_output_that_is_shown(page, name, command):
    (step,) = blocks(f"docs/{page}.md", "console")
    line, shown = step.split("\n", 1)
    Path(f"{name}.toml").write_text(command("example", f"{name}-line")[1])
    out = command(*shlex.split(line)[2:])[1]
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(shown, out, flags), out


def test_the_headway_that_is_worked_by_hand(few_shapes):
    (text,) = blocks("docs/signalling.md", "toml")
    (headway,) = railax.capacity(railax.load(tomllib.loads(text))).headways
    assert f"**{headway.headway:.1f} s**" in (ROOT / "docs/signalling.md").read_text()


def test_the_reference_scenario_solves():
    whole, sheet = map(tomllib.loads, blocks("docs/scenario.md", "toml"))
    assert railax.solve(railax.load(whole)).status == "optimal"
    railax.load(whole | {"stock": {"unit": sheet["stock"]["sheet"]}})


def test_every_key_is_in_the_reference():
    page, tables = (ROOT / "docs/scenario.md").read_text(), json_schema()["$defs"].values()
    assert [key for table in tables for key in table["properties"] if f"`{key}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_function_is_in_the_reference():
    page = (ROOT / "docs/api.md").read_text()
    assert [name for name in railax.__all__ if name.islower() and name not in page] == []


def test_the_reference_runs():
    assert doctest.testfile(str(ROOT / "docs/api.md"), module_relative=False)[0] == 0


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (railax, railax.plot, railax.types)
    for name in module.__all__
    if not (module is railax and name in ("plot", *railax.types.__all__))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_every_argument_and_examples_that_run(name, request, tmp_path, monkeypatch):
    thing, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    if inspect.isfunction(thing) or (inspect.isclass(thing) and "types" in name):
        given = [each for each in inspect.signature(thing).parameters if each[0] != "_"]
        assert [each for each in given if not re.search(rf"\b{each}(:|`)", text)] == []
    assert "Examples:" in text or not inspect.isfunction(thing)

    if "enable_x64" in text:
        request.getfixturevalue("x64")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs", "docs", ignore=shutil.ignore_patterns("images"))
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder(recurse=inspect.isclass(thing))
    for examples in finder.find(thing, name, globs={"railax": railax}):
        runner.run(examples)
    plt.close("all")
    assert (runner.failures, runner.tries > 0) == (0, ">>>" in text)


def test_the_layout_that_is_drawn_is_the_one_that_is_held():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    held = [name for layer in contract["contracts"][0]["layers"] for name in layer.split(" | ")]
    (drawing,) = blocks("docs/development.md", "text")
    assert re.findall(r"^(\w+)", drawing, re.MULTILINE) == held
    named = re.findall(r"`(_\w+/[\w/.]*)`", (ROOT / "docs/development.md").read_text())
    assert [path for path in named if not (ROOT / "src/railax" / path).exists()] == []
