"""What the three `report` commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from .connection import Timezone
from .output import Output
from .writing import write_text

ReportFile = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The HTML file.")]


@dataclass(frozen=True, kw_only=True)
class PageFlags:
    """The keywords that every report takes."""

    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None
    credit: Annotated[
        str | None, typer.Option(metavar="TEXT", help="A line for the foot of the page.")
    ] = None
    timezone: Timezone = None


def save_report(page: str, path: Path, form: Output) -> None:
    write_text(path, page, field="output")
    form.show({"output": str(path)}, f"Wrote {path}. Open it in a browser.")
