"""The scenarios that come with railax."""

from importlib import resources

from railax._errors import ScenarioError
from railax._railway.names import unknown


def examples() -> dict[str, str]:
    """Each example's TOML, by name."""
    files = sorted(resources.files("railax").joinpath("_examples").iterdir(), key=str)
    return {
        f.name.removesuffix(".toml"): f.read_text("utf-8")
        for f in files
        if f.name.endswith(".toml")
    }


def example(name: str) -> str:
    known = examples()
    if name not in known:
        raise ScenarioError(unknown("example", name, known))
    return known[name]
