"""The Typer app with all of `railax`'s commands, and the small `example` and `schema`."""

from typing import Annotated

import typer

from railax._cli import importing, solving, studies, timetables
from railax._cli.options import Command
from railax._cli.output import STATUSES, exit_statuses, print_result
from railax._cli.progress import showing_progress


def example(name: Annotated[str | None, typer.Argument(help="The one to print.")] = None) -> None:
    """List the bundled scenarios, or print one as TOML."""
    from railax._formats.examples import example_text, example_texts

    if name is not None:
        print_result(example_text(name), end="")
        return
    known = example_texts()
    for each, text in known.items():
        print_result(f"{each:{max(map(len, known))}}  {text.splitlines()[0].removeprefix('# ')}")


def schema() -> None:
    """Print the JSON Schema of a scenario."""
    from railax._validation.schema import json_schema

    print_result(json_schema())


app = typer.Typer(
    help="Least-energy timetables and driving for a fleet of trains on one line.",
    epilog=STATUSES,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_imports = typer.Typer(help="Write a scenario from other files.", no_args_is_help=True)
_exports = typer.Typer(help="Write a scenario's timetable as other files.", no_args_is_help=True)
app.add_typer(_imports, name="import")
app.add_typer(_exports, name="export")

# Each command is named after its function, shows its progress, and turns errors into exit statuses.
_SOLVES = solving.solve, solving.coordinate, solving.check, solving.replan
_STUDIES = studies.simulate, studies.sweep, studies.running_times, studies.capacity
for _group, _commands in (
    (app, (example, *_SOLVES, *_STUDIES, schema)),
    (
        _imports,
        (
            timetables.import_gtfs,
            timetables.import_table,
            importing.ttobench,
            importing.railtoolkit,
        ),
    ),
    (_exports, (timetables.export_gtfs, timetables.export_table)),
):
    for _command in _commands:
        _name = _command.__name__.removeprefix("import_").removeprefix("export_")
        _wrapped = exit_statuses()(showing_progress()(_command))
        _group.command(_name.replace("_", "-"), cls=Command)(_wrapped)
