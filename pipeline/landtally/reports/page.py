"""The one page design: the answer, warnings, sections, and provenance last. All text is escaped."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from landtally.values.legend import Legend

from .tables import text_columns

MOST_ROWS = 500
_MOST_NOTEBOOK_ROWS = 60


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

    def tables(self, sections: int) -> list[pd.DataFrame]:
        """Those of the first sections, for a summary in the terminal."""
        return [section.table for section in self.sections[:sections] if section.table is not None]


def write_page(page: Page, record: dict[str, Any], path: Path) -> None:
    path.write_text(
        _render("report.html", page, record=record, warnings=record["warnings"], most_rows=MOST_ROWS), "utf-8"
    )


def as_fragment(page: Page) -> str:
    """For a notebook, which shows warnings itself."""
    return _render("body.html", page, warnings=[], most_rows=_MOST_NOTEBOOK_ROWS)


def _render(template: str, page: Page, **values: Any) -> str:
    loader = jinja2.PackageLoader("landtally.reports")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.get_template(template).render(page=page, text_columns=text_columns, **values)
