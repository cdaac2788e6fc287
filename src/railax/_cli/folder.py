"""The files that `solve`, `check` and `replan` write: the folder of results, and any beside it."""

from pathlib import Path
from typing import Annotated, Any

import typer

from railax._errors import ScenarioError
from railax._railway.names import printable
from railax._railway.scenario import Scenario
from railax._report.contents import folder_contents

Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", readable=False, help="Write the JSON, CSV files and report.html here."
    ),
]


def check_files(
    source: Path,
    scenario: Scenario,
    out: Path | None,
    *,
    rounded: bool = False,
    replanned: bool = False,
    save: Path | None = None,
    stop_times: Path | None = None,
) -> None:
    """Refuse, before any solve, files that would replace each other or could not be written.

    `save` and `stop_times` may name the folder's own copy of the same thing.
    """
    from railax._formats.files import check_outputs, is_same_file

    contents: dict[Path, str] = {}
    if out is not None:
        names = folder_contents(scenario, rounded=rounded, replanned=replanned)
        contents = {out / name: what for name, what in names.items()}
    for path, what in (save, "the scenario"), (stop_times, "the stop times"):
        if path is None:
            continue
        other = next((contents[each] for each in contents if is_same_file(each, path)), None)
        if other is None:
            contents[path] = what
        elif other != what:
            raise ScenarioError(
                f"{printable(str(path))}: {what} would replace {other}, which is to be written "
                "to the same file. Choose another name."
            )
    check_outputs(contents, [source])


def folder_texts(result: Any, out: Path | None, floor: float | None) -> dict[Path, str]:
    """Return the text of each file in the folder of results, if one was asked for."""
    if out is None:
        return {}
    from railax._report.folder import files  # whose templates are slow to import

    return files(result, out, floor)
