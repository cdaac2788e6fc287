"""A scenario of one train, from railtoolkit files."""

from typing import Unpack

from railax._formats import importing
from railax._formats.files import AnyPath, about, as_path
from railax._formats.importing import Seconds
from railax._formats.keywords import spell_out_keywords
from railax._formats.notes import note
from railax._formats.railtoolkit.fields import read_file
from railax._formats.railtoolkit.path import read_path
from railax._formats.railtoolkit.stock import read_train
from railax._formats.signalling.options import Keywords, Signalling
from railax._railway.scenario import Scenario
from railax._validation import arguments


@spell_out_keywords(Keywords)
def read_railtoolkit(
    path: AnyPath,
    train: AnyPath,
    *,
    duration: Seconds,
    direction: str | None = None,
    path_id: str | None = None,
    train_id: str | None = None,
    encoding: str | None = None,
    **keywords: Unpack[Keywords],
) -> Scenario:
    """Import one train's run from railtoolkit files, as `railax import railtoolkit` does.

    The train runs loaded, from rest to rest, and passes the path's points of interest.

    Args:
        path: A running-path file of schema 2022.05, in YAML or JSON.
        train: A rolling-stock file of that schema.
        duration: Seconds from the start of the path to its end.
        direction: "both" adds a second train, which runs the path backwards in the same time.
        path_id: Which path, if the file has several. Without it, the first, with a warning.
        train_id: The same for the train.
        encoding: Such as "cp1250", for a file that is neither UTF-8 nor marked.
        **keywords: The signals and the separation, as for every importer.

    Raises:
        ScenarioError: If a file cannot be read, or has no such id. The message says where.

    Examples:
        >>> scenario = railax.read_railtoolkit(
        ...     "docs/samples/path.yaml", "docs/samples/train.yaml", duration="8 min"
        ... )
        >>> [point.name for point in scenario.line.points], scenario.stock["local"].mass
        (['Quay', 'Summit Box', 'Moor'], 182000.0)
    """
    seconds = arguments.seconds("duration", duration)
    signalling = Signalling.of(keywords, encoding)
    train = as_path(train)
    with about(train):
        ((name, stock),) = read_train(read_file(train, encoding), train_id).items()
    path = as_path(path)
    with about(path):
        title, line, falls_from = read_path(read_file(path, encoding), path_id, stock["length"])
    first, *_, last = (point["name"] for point in line["points"])
    run = {"name": "T1", "stock": name, "times": {first: 0, last: seconds}}
    trains = importing.with_return(run) if importing.is_both(direction) else [run]
    data = {"name": title, "line": line, "stock": {name: stock}, "trains": trains}
    note("Distances come from the path's characteristic_sections.")
    return importing.finish_import(data, signalling, falls_from)
