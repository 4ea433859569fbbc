"""What a run shows: progress on a terminal, then warnings and a summary."""

import sys
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from landtally.jobs.options.common import Job

_MOST_ROWS = 60


def run_job(job: Job) -> int:
    from landtally.jobs.run import execute

    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    watched = sys.stderr.isatty()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not watched) as bar:
        task = bar.add_task("Opening the inputs", total=None)
        run = execute(
            job,
            lambda stage: bar.reset(task, description=stage),
            (lambda done, total: bar.update(task, completed=done, total=total)) if watched else None,
        )
    for message in run.messages:
        print(f"warning: {message}", file=sys.stderr)
    for item in run.summary:
        print(item) if isinstance(item, str) else _print_table(item, job.command == "info")
    if run.output is not None:
        report = run.output / "report.html"
        print(f"Wrote {run.output}" + (f"\nReport: {report}" if report.exists() else ""))
    return 0


def _print_table(frame: Any, whole: bool) -> None:
    from landtally.reports.tables import text_columns

    table, words = Table(box=None, pad_edge=False), text_columns(frame)
    for heading in frame.columns:
        table.add_column(heading, justify="left" if heading in words else "right", overflow="fold")
    for row in (frame if whole else frame.head(_MOST_ROWS)).itertuples(index=False):
        table.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 250)
    console.print(table)
    if len(frame) > table.row_count:
        print(f"... and {len(frame) - table.row_count} more rows")
