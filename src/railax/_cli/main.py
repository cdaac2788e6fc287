"""The `railax` command."""

import os
import sys
import warnings
from typing import Annotated

import platformdirs
import typer

from railax._cli import importing, solving, studies
from railax._cli.options import print_result
from railax._errors import ConvergenceError, InfeasibleError, RailaxError, RailaxWarning

_BAD_INPUT = 2
_STATUS = {InfeasibleError: 3, ConvergenceError: 4}

app = typer.Typer(
    help="Least-energy timetables and driving for a fleet of trains on one line.",
    epilog="Exit status: 0 done, 1 conflicts found, 2 bad input, 3 infeasible, 4 not converged.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.command()
def example(name: Annotated[str | None, typer.Argument(help="The one to print.")] = None) -> None:
    """List the bundled scenarios, or print one as TOML."""
    from railax._formats import examples

    if name is not None:
        print(examples.example(name), end="")
        return
    known = examples.examples()
    for each, text in known.items():
        print(f"{each:{max(map(len, known))}}  {text.splitlines()[0].removeprefix('# ')}")


for _command in (
    solving.solve,
    solving.check,
    studies.simulate,
    studies.sweep,
    studies.running_times,
):
    app.command()(_command)


@app.command()
def schema() -> None:
    """Print the JSON Schema of a scenario."""
    from railax._formats.schema import json_schema

    print_result(json_schema())


_imports = typer.Typer(help="Write a scenario from other files.", no_args_is_help=True)
for _importer in importing.gtfs, importing.table, importing.ttobench:
    _imports.command()(_importer)
app.add_typer(_imports, name="import")


def main(arguments: list[str] | None = None) -> None:
    if hasattr(sys.stdout, "reconfigure"):  # a name must not fail on a narrow encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    os.environ.setdefault("RAILAX_CACHE", platformdirs.user_cache_dir("railax"))
    with warnings.catch_warnings():
        warnings.simplefilter("always", RailaxWarning)
        warnings.showwarning = lambda message, *_, **__: print(
            f"Warning: {message}", file=sys.stderr
        )
        try:
            app(arguments, prog_name="railax")
        except RailaxError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(_STATUS.get(type(error), _BAD_INPUT))
