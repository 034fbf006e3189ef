"""`iprdsim export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from iprdsim.cli.console import say
from iprdsim.errors import InputError


class Table(StrEnum):
    samples = "samples"
    events = "events"


def export(
    source: Annotated[Path, typer.Argument(metavar="OUT", help="One output of `run`, finished or not.")],
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="FILE", help="FILE.xyz for the trajectory, FILE.csv for a table."
        ),
    ],
    table: Annotated[Table, typer.Option(help="Which table a CSV file gets.")] = Table.samples,
) -> None:
    """Write the trajectory as extended XYZ, or the time series or events as CSV."""
    from iprdsim.analysis.pipeline import progress_of
    from iprdsim.storage.export import event_rows, export_xyz, sample_rows, write_csv
    from iprdsim.storage.reader import StoredRun, read_whole

    kind = output.suffix.lower()
    if kind not in (".xyz", ".extxyz", ".csv") or (kind != ".csv" and table is Table.events):
        raise InputError(
            f"-o {output}: the name must end in .xyz or .extxyz for the trajectory, or in .csv for a table"
        )

    def write() -> None:
        run = StoredRun(source)
        if progress := progress_of(run):
            say("warning", progress)
        if kind == ".csv":
            write_csv(output, event_rows(run) if table is Table.events else sample_rows(run))
        else:
            export_xyz(run, output)

    read_whole(write)
