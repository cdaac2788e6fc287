import doctest
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import railax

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
        status, out, err = command(*shlex.split(line)[2:])
        assert status in (0, 1), err
        assert doctest.OutputChecker().check_output(shown, out, doctest.ELLIPSIS), out
    assert Path("results/report.html").exists()


def test_the_reference_scenario_solves():
    (text,) = blocks("docs/scenario.md", "toml")
    assert railax.solve(railax.load(tomllib.loads(text))).status == "optimal"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_function_is_in_the_reference():
    page = (ROOT / "docs/api.md").read_text()
    assert [name for name in railax.__all__ if name.islower() and name not in page] == []
