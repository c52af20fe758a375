"""Reads the sheet of an xlsx workbook that holds a table."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shieldjax.errors import InputError, unknown
from shieldjax.tables.formats import rows
from shieldjax.tables.formats.headings import Headings
from shieldjax.tables.formats.rows import Fraction, Row, Sheet, Uncalculated, clean, find_header

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet


def read_workbook(data: bytes, path: Path, wanted: str, headings: Headings) -> Sheet:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(part.file_size for part in archive.infolist())
        if unpacked > rows.MAX_TABLE_BYTES:
            raise InputError(
                f"{path} unpacks to {unpacked / 1e6:,.0f} MB; "
                f"the limit is {rows.MAX_TABLE_BYTES / 1e6:g} MB"
            )
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            values = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path} cannot be read as an xlsx workbook: {error}") from None
    if wanted and wanted not in values.sheetnames:
        raise unknown(f"sheet of {path}:", wanted, values.sheetnames)
    placeholders = (None, 0) if _awaits_calculation(archive) else (None,)
    sheets = {
        sheet.title: _sheet_rows(sheet, formulas[sheet.title], placeholders, path)
        for sheet in values.worksheets
        if (sheet.title == wanted if wanted else sheet.sheet_state == "visible")
    }
    # Two headings by their own names make a table. Failing that, the likeliest sheet has it.
    titles = [t for t, each in sheets.items() if find_header(each, headings.count_exact)[1] > 1]
    if not titles:
        scores = {title: find_header(each, headings.score)[1] for title, each in sheets.items()}
        titles = [title for title in scores if 0 < scores[title] == max(scores.values())]
    if len(titles) > 1:
        raise InputError(
            f"{path} has a table on each of the sheets {', '.join(titles)}: "
            f"choose one, as in {f'{path.name}#{titles[0]}'!r}"
        )
    return Sheet(sheets[titles[0]] if titles else next(iter(sheets.values()), []))


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Whether the workbook asks Excel to calculate it on opening, and so holds 0 for formulas.

    openpyxl cannot tell: it reports that request even where it is absent.
    """
    books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    return any(re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(name)) for name in books)


def _sheet_rows(
    sheet: "Worksheet", formulas: "Worksheet", placeholders: tuple, path: Path
) -> list[Row]:
    # Only the cells that exist: one formatted cell far away would make `iter_rows` take minutes.
    found: dict[tuple[int, int], Any] = {}
    for place, cell in sheet._cells.items():
        value = clean(cell.value)
        if value in placeholders and cell.data_type == "n" and (text := _formula(formulas, place)):
            value = Uncalculated(
                f"cell {cell.coordinate} holds {text}, a formula with no saved value: "
                "calculate the workbook in a spreadsheet program, and save it again"
            )
        elif type(value) in (int, float) and "%" in re.sub(r'".*?"|\\.', "", cell.number_format):
            value = Fraction(value)
        if value is not None:
            found[place] = value
    for merged in sheet.merged_cells.ranges:  # a cell merged downward stands in each of its rows
        if (value := found.get((merged.min_row, merged.min_col))) is not None:
            rows.check_size(path, merged.max_row - merged.min_row, 0)
            for row in range(merged.min_row, merged.max_row + 1):
                found[row, merged.min_col] = value
    numbers, width = sorted({row for row, _ in found}), max((col for _, col in found), default=0)
    rows.check_size(path, len(numbers) - rows.HEADER_WITHIN, width)
    return [(row, [found.get((row, col)) for col in range(1, width + 1)]) for row in numbers]


def _formula(formulas: "Worksheet", place: tuple[int, int]) -> str:
    cell = formulas.cell(*place)
    return str(getattr(cell.value, "text", cell.value)) if cell.data_type == "f" else ""
