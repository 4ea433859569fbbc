"""The one page design: the answer, warnings, sections, and provenance last. All text is escaped."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from landtally.values.legend import Legend

from .tables import text_columns

MOST_ROWS = 500


@dataclass(frozen=True)
class Picture:
    png: str  # base64
    caption: str
    is_map: bool = False
    scale: tuple[float, str] | None = None  # a bar's share of the width, and its label
    ramp: tuple[str, ...] = ()  # colours from 0 to 1


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    pictures: list[Picture] = field(default_factory=list)
    table: pd.DataFrame | None = None  # of text
    legend: Legend | None = None


@dataclass(frozen=True)
class Page:
    title: str
    lead: str
    sections: list[Section]


def write_page(page: Page, record: dict[str, Any], path: Path) -> None:
    loader = jinja2.PackageLoader("landtally.reports")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.get_template("report.html")
    path.write_text(template.render(page=page, record=record, most_rows=MOST_ROWS, text_columns=text_columns), "utf-8")
