"""The output of the commands `solve` and `coordinate`: rounding, saving and printing a result."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from railax._cli.options import file_option, seconds_option
from railax._cli.output import check_files, exit_with_conflicts, folder_texts, print_result
from railax._railway.scenario import Scenario
from railax._runtime.progress import stage
from railax._validation import arguments

WholeSeconds = Annotated[
    bool,
    typer.Option("--whole-seconds", help="Round the timetable, keeping it drivable and separated."),
]
RoundTo = Annotated[
    float | None, seconds_option("Round the times to multiples of this, such as 30 or 60.")
]
Save = Annotated[Path | None, file_option("Save the timetable in whole seconds, as a scenario.")]
StopTimes = Annotated[Path | None, file_option("Save it as GTFS stop_times, if it came from GTFS.")]


@dataclass(frozen=True)
class Outputs:
    """A command's options for its output, named as on the command line, and its input `file`."""

    file: Path
    whole_seconds: bool
    round_to: float | None
    save: Path | None
    stop_times: Path | None
    out: Path | None
    as_json: bool

    @property
    def step(self) -> int | None:
        """The seconds to whose multiples the times are rounded, or None if they are not."""
        if self.round_to is not None:
            return arguments.rounding_step("--round-to", self.round_to)
        return 1 if self.whole_seconds or self.save or self.stop_times else None

    def check(self, scenario: Scenario) -> None:
        """Refuse, before any solve, an option or a file that would not do for a scenario."""
        from railax._formats.scenario import check_suffix
        from railax._report.contents import require_trips

        rounded = self.step is not None
        if self.save is not None:
            check_suffix(self.save)
        if self.stop_times is not None:
            require_trips(scenario)
        check_files(
            self.file,
            scenario,
            self.out,
            rounded=rounded,
            save=self.save,
            stop_times=self.stop_times,
        )

    def complete(self, result: Any) -> tuple[Any, float | None]:
        """Make the solves that the output needs, from a solution or a retiming.

        Return the result, rounded if that was asked for, and its cost without separation.
        """
        from railax._solve.solve import unseparated_cost
        from railax._studies.retiming import solution_and_retiming

        if self.step is not None:
            from railax._studies.rounding import whole_seconds

            result = whole_seconds(result, round_to=self.step)
        if self.as_json and not self.out:
            return result, None
        with stage("Driving each train alone"):
            return result, unseparated_cost(solution_and_retiming(result)[0])

    def publish(self, result: Any, floor: float | None) -> None:
        """Write the files and print a completed result, and end with its exit status."""
        from railax._formats.files import is_same_file, write_all
        from railax._formats.scenario import scenario_text
        from railax._report import folder, text
        from railax._studies.retiming import solution_and_retiming

        solution, retiming = solution_and_retiming(result)
        with stage("Preparing the results"):
            files, more = folder_texts(result, self.out, floor), {}
            if self.save is not None:
                more[self.save] = scenario_text(solution.scenario, self.save)
            if self.stop_times is not None:
                more[self.stop_times] = folder.stop_times(solution)
            for path, contents in more.items():
                if not any(is_same_file(path, other) for other in files):  # as in the folder
                    files[path] = contents
            width = shutil.get_terminal_size((100, 24)).columns
            printed = (
                result.to_dict()
                if self.as_json
                else text.solution_text(solution, floor, retiming, width)
            )
        write_all(files, [self.file])
        print_result(printed)
        exit_with_conflicts(solution.conflicts)
