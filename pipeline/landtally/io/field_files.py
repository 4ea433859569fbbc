"""Points and polygons for people in the field: GeoPackage, Excel, GPX and KML. Text is always written as text."""

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import pandas as pd

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def without_geometry(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(table.drop(columns="geometry", errors="ignore"))


def write_geopackage(layers: Mapping[str, Any], path: Path) -> None:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # we have said so already
        for name, features in layers.items():
            try:
                pyogrio.write_dataframe(features, path, layer=name, driver="GPKG", dataset_options={"VERSION": "1.2"})
            except (DataSourceError, DataLayerError) as error:
                raise OSError(f"GDAL could not write {path.name}: {error}") from None


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any, bold: bool = False) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub(" ", value) or None)
        text.data_type = "s"  # or a leading = would make it a formula
        if bold:
            text.font = Font(bold=True)
        return text

    book = Workbook(write_only=True)
    for title, features in sheets.items():
        sheet, table = book.create_sheet(title), without_geometry(features)
        sheet.freeze_panes, sheet.print_title_rows, sheet.page_setup.orientation = "B2", "1:1", "landscape"
        for i, (name, column) in enumerate(table.head(200).items(), start=1):
            widest = 12 if column.dtype.kind == "f" else max((len(str(value)) for value in column), default=0)
            sheet.column_dimensions[get_column_letter(i)].width = min(60, max(len(str(name)), widest) + 2)
        sheet.append([cell(sheet, str(name), True) for name in table.columns])
        for row in table.itertuples(index=False):
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)


def write_gpx(points: pd.DataFrame, described: list[str], path: Path) -> None:
    """Waypoints named by id, with the `described` columns as their description."""
    root = ElementTree.Element("gpx", version="1.1", creator="landtally", xmlns="http://www.topografix.com/GPX/1/1")
    for name, lon, lat, description in _waypoints(points, described):
        waypoint = ElementTree.SubElement(root, "wpt", lat=lat, lon=lon)
        ElementTree.SubElement(waypoint, "name").text = name
        ElementTree.SubElement(waypoint, "desc").text = description
    _write_xml(root, path)


def write_kml(points: pd.DataFrame, described: list[str], path: Path) -> None:
    root = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = ElementTree.SubElement(root, "Document")
    ElementTree.SubElement(document, "name").text = "points"
    for name, lon, lat, description in _waypoints(points, described):
        mark = ElementTree.SubElement(document, "Placemark")
        ElementTree.SubElement(mark, "name").text = name
        ElementTree.SubElement(mark, "description").text = escape(description)  # viewers read it again, as HTML
        ElementTree.SubElement(ElementTree.SubElement(mark, "Point"), "coordinates").text = f"{lon},{lat}"
    _write_xml(root, path)


def _waypoints(points: pd.DataFrame, described: list[str]) -> Iterator[tuple[str, str, str, str]]:
    for name, lon, lat, *values in points[["id", "lon", "lat", *described]].itertuples(index=False):
        facts = (
            f"{column}: {value}"
            for column, value in zip(described, values, strict=True)
            if pd.notna(value) and value != ""
        )
        yield str(name), f"{lon:.8f}", f"{lat:.8f}", _NOT_IN_XML.sub(" ", "; ".join(facts))


def _write_xml(root: ElementTree.Element, path: Path) -> None:
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)
