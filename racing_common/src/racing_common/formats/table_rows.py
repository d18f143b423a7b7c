"""The rows of a spreadsheet, from delimited text or from an Excel workbook."""

from __future__ import annotations

import csv
import io
import logging
import re
import warnings
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Callable, Iterable, Iterator

from racing_common.errors import InputError
from racing_common.formats.document import Node, read_text

MAX_ROWS = 5000  # that are not empty
MAX_COLUMNS = 100
MAX_WORKBOOK_BYTES = 10_000_000  # of XML, unpacked

_DELIMITERS = ";,\t|"
_WORKBOOKS = (".xlsx", ".xlsm")
_OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")
_LAST_EXCEL_ROW = 2**20

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Row:
    """One row that is not empty."""

    place: Node
    cells: list[str]  # without the empty ones at its end

    def cell(self, column: int, key: str) -> Node:
        """A cell, which messages will call ``key``."""
        text = self.cells[column] if column < len(self.cells) else ""
        return replace(self.place, value=text, key=key)


def is_table(path: Path) -> bool:
    """Whether the name is a spreadsheet's. Notepad turns track.yaml into track.yaml.txt."""
    is_text = re.search(r"(\.csv|\.tsv|(?<!\.yaml)(?<!\.yml)\.txt)$", path.name.lower())
    return bool(is_text) or path.suffix.lower() in (*_WORKBOOKS, *_OTHER_WORKBOOKS)


def read_rows(path: Path, is_header: Callable[[Row], bool]) -> list[Row]:
    """The rows under the delimiter, or on the sheet, that gives a header; none if none does."""
    if path.suffix.lower() in _OTHER_WORKBOOKS:
        raise InputError(f"{path}: {path.suffix} workbooks can't be read; save it as .xlsx or CSV")
    if path.suffix.lower() in _WORKBOOKS:
        sheets = [rows for rows in _sheets(path) if any(map(is_header, rows))]
        if len(sheets) > 1:
            _log.warning("%s: several sheets hold a table; using the one left open", path)
        return sheets[0] if sheets else []
    text = re.sub(r'" +(?=[;,\t|\n]|$)', '"', read_text(path))
    for delimiter in _DELIMITERS:
        # Quoted cells are malformed under the wrong delimiter, so only the right one is strict.
        if any(map(is_header, _rows(_records(text, path, delimiter, strict=False), path))):
            return list(_rows(_records(text, path, delimiter, strict=True), path))
    return []


def _rows(records: Iterable[tuple[int, list[str]]], path: Path) -> Iterator[Row]:
    count = 0
    for line, cells in records:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            row, count = Row(Node("", str(path), line), cells), count + 1
            if count > MAX_ROWS or len(cells) > MAX_COLUMNS:
                limit = f"{MAX_ROWS} rows or {MAX_COLUMNS} columns"
                raise row.place.error(f"the table is larger than the limit of {limit}")
            yield row


def _records(
    text: str, path: Path, delimiter: str, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; is a quote left open?") from error


def _sheets(path: Path) -> list[list[Row]]:
    """The visible sheets, the open one first. A formula gives the value that was last saved."""
    import openpyxl  # slow to import, and rarely needed

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            parts = zipfile.ZipFile(file).infolist()
            size = sum(part.file_size for part in parts if "/media/" not in part.filename)
            if size > MAX_WORKBOOK_BYTES:
                limit = f"{MAX_WORKBOOK_BYTES // 10**6} MB"
                raise InputError(f"{path}: unpacked, it is larger than the limit of {limit}")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheets = []
            for sheet in sorted(visible, key=lambda sheet: sheet is not book.active):
                sheet.reset_dimensions()  # some programs state them wrongly
                values = zip(range(1, _LAST_EXCEL_ROW + 1), sheet.iter_rows(values_only=True))
                records = ((line, list(map(_text, row))) for line, row in values if row)
                sheets.append(list(_rows(records, path)))
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds for a damaged workbook
        cause = getattr(error, "strerror", None) or "damaged, encrypted, or not an Excel workbook"
        raise InputError(f"{path}: {cause}") from error


def _text(value: object) -> str:
    return "" if value is None else str(value)
