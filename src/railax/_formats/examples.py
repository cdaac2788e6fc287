"""The example scenarios that come with railax.

Printing one needs neither NumPy nor pydantic, so this module imports them only to load one.
"""

import tomllib
from importlib import resources
from typing import TYPE_CHECKING

from railax._validation import arguments

if TYPE_CHECKING:
    from railax._railway.scenario import Scenario


def example(name: str) -> "Scenario":
    """Load one of the example scenarios that come with railax.

    Args:
        name: "glasgow-edinburgh" for the paper's service, "hill-line" for real track,
            "suburban-line" for blocking times, "branch-line" for single track, or "overtaking".

    Raises:
        ScenarioError: If there is no such example.

    Examples:
        >>> [train.name for train in railax.example("hill-line").trains]
        ['Local 1', 'Express', 'Local 2']
    """
    from railax._validation.data import load_data

    return load_data(tomllib.loads(example_text(name)))


def example_texts() -> dict[str, str]:
    """Return the TOML of each bundled example, by name."""
    files = sorted(resources.files("railax").joinpath("_examples").iterdir(), key=str)
    return {
        f.name.removesuffix(".toml"): f.read_text("utf-8")
        for f in files
        if f.name.endswith(".toml")
    }


def example_text(name: str) -> str:
    """Return the TOML of one bundled example, and refuse an unknown name."""
    known = example_texts()
    return known[arguments.choice("example", name, known)]
