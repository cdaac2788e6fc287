import doctest
import inspect
import itertools
import os
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest
import typer

import railax
from railax._cli.commands import app
from railax._validation.schema import json_schema

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def example_blocks(page):
    """Return the language and the text of each block that a reader would type, in order."""
    pattern = r"^```(python|pycon|sh|console|toml)\n(.*?)^```"
    return re.findall(pattern, page.read_text(), re.DOTALL | re.MULTILINE)


def shell_lines(text):
    return [line for line in text.replace("\\\n", " ").splitlines() if line.strip()]


def find_command(arguments):
    """Return the command that a `railax` line names, and the arguments that are left for it."""
    found = typer.main.get_command(app)
    while hasattr(found, "commands"):
        found, arguments = found.commands[arguments[0]], arguments[1:]
    return found, arguments


def run_railax(line, command):
    """Run a `railax` line, check its status and its files, and return what it printed."""
    arguments = shlex.split(line, comments=True)[1:]
    if "--cluster" in arguments:
        found, rest = find_command([each for each in arguments if each != "&"])
        assert found.make_context("railax", rest).params["cluster"], line
        return ""

    redirection = None
    if ">" in arguments:
        *arguments, _, redirection = arguments
    stated = re.search(r"#.*status (\d+)", line)
    _, out, _ = command(*arguments, status=int(stated[1]) if stated else 0)
    for option, value in itertools.pairwise(arguments):
        if option in ("-o", "--save"):
            assert Path(value).exists(), line
        elif option == "--out":
            assert Path(value, "report.html").exists(), line
    if redirection is None:
        return out
    Path(redirection).write_text(out)
    return ""


def run_shell_line(line, command):
    """Run a line of a shell, or check it if it cannot be run, and return what it printed."""
    match shlex.split(line, comments=True):
        case ["railax", *_]:
            return run_railax(line, command)
        case ["cd", folder]:
            os.chdir(folder)  # the `command` fixture changes back
        case ["make", *targets]:
            known = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
            assert {each for each in targets if "=" not in each} <= set(known), line
        case ["pip", "install", requirement]:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            extras = [f".[{extra}]" for extra in project["optional-dependencies"]]
            assert requirement in (".", *extras), line
        case ["python", script, *_]:
            assert (ROOT / script).is_file(), line
        case _:
            pytest.fail(f"run_shell_line has no way to check this line: {line}")
    return ""


@pytest.fixture
def reader(command):
    """Give a page a copy of `docs/` to work in, and undo its settings and figures afterwards."""
    shutil.copytree(ROOT / "docs", "docs", ignore=shutil.ignore_patterns("images"))
    had_x64 = jax.config.jax_enable_x64
    yield
    jax.config.update("jax_enable_x64", had_x64)
    plt.close("all")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=() if page.name == "README.md" else pytest.mark.slow)
        for page in PAGES
        if example_blocks(page)
    ],
    ids=lambda page: page.name,
)
def test_the_examples_of_a_page_work(page, command, reader):
    """Follow a page from top to bottom in a scratch folder, as a reader would.

    These are run:

    - Every `python` and `pycon` block, in one namespace. A `pycon` block must print what it shows.
    - Every `railax` line of an `sh` or `console` block. It must end with status 0, or with the one
      that its comment states, and write the files that `-o`, `--save` and `--out` name. In a
      `console` block it must also print what is shown, where `...` stands for anything.
    - `cd`, and `> FILE` after a `railax` line.

    These are only parsed:

    - A `railax` line with `--cluster`, which would wait for a second process. The real command
      must accept its options.
    - `make` must name targets of the Makefile, `pip install` the checkout or one of its extras,
      and `python` a script that exists. Any other program fails the test.
    - A `toml` block must be TOML. If its first line is a comment with a file's name, it is saved
      under that name, for the commands that follow.
    """
    namespace, checker = {}, doctest.OutputChecker()
    for language, text in example_blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(text, namespace, page.name, None, 0)
            report = []
            result = doctest.DocTestRunner().run(session, out=report.append, clear_globs=False)
            assert (result.failed, result.attempted > 0) == (0, True), "".join(report)
            namespace = session.globs
        elif language == "sh":
            for line in shell_lines(text):
                run_shell_line(line, command)
        elif language == "console":
            assert text.startswith("$ "), text
            for step in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
                line, shown = step.split("\n", 1)
                out = run_shell_line(line, command)
                flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
                assert checker.check_output(shown, out, flags), f"$ {line}\n{out}"
        else:
            assert tomllib.loads(text)
            name = re.match(r"# (\S+\.toml)\n", text)
            if name:
                Path(name[1]).write_text(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_is_in_a_language_that_is_tested(page):
    opening_fences = re.findall(r"^ *```.*", page.read_text(), re.MULTILINE)[::2]
    assert len([each for each in opening_fences if each != "```text"]) == len(example_blocks(page))


def options_of(group):
    """Return the flags of a command, and of all the commands below it."""
    flags = {flag for each in group.params for flag in each.opts}
    return flags.union(*map(options_of, getattr(group, "commands", {}).values()))


def test_the_manual_has_every_option_and_no_other():
    manual = "".join(page.read_text() for page in PAGES if page.name != "development.md")
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", manual)) - {"--help"}
    assert named == {flag for flag in options_of(typer.main.get_command(app)) if flag[:2] == "--"}


def test_the_worked_headway_in_the_signalling_page_is_what_capacity_gives(few_shapes):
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


def anchors(page):
    """Return the fragment that links to each heading of a page."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_headings_that_exist(page):
    links = re.findall(r"\]\((?!https:)([^)#]*)#([^)]+)", page.read_text())
    targets = [(page.parent / (file or page.name), anchor) for file, anchor in links]
    assert [(file.name, anchor) for file, anchor in targets if anchor not in anchors(file)] == []


def test_every_public_function_is_in_the_reference():
    page = (ROOT / "docs/api.md").read_text()
    named = set(re.findall(r"`(?:railax\.)?(\w+)[`(.]", page))
    assert [name for name in railax.__all__ if name.islower() and name not in named] == []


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
    assert runner.failures == 0
    assert runner.tries >= text.count(">>>")


def test_the_documented_package_layout_matches_the_import_contract():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    held = [name for layer in contract["contracts"][0]["layers"] for name in layer.split(" | ")]
    (drawing,) = blocks("docs/development.md", "text")
    assert re.findall(r"^(\w+)", drawing, re.MULTILINE) == held
    named = re.findall(r"`(_\w+/[\w/.]*)`", (ROOT / "docs/development.md").read_text())
    assert [path for path in named if not (ROOT / "src/railax" / path).exists()] == []
