"""Spreadsheets, read in a process of their own.

calamine allocates a sheet's whole rectangle, so one far cell can abort the process that reads it.
"""

import datetime as dt
import io
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd

from fdaxr._edges.readers.cells import Cell
from fdaxr._edges.readers.headers import Row
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._errors import InputError, TooLargeError, listing, require, unknown

SPREADSHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_MOST_BYTES, _MOST_CELLS = 10**8, 3 * 10**7

# It gives the sheets' names, and then the rows of each wanted sheet; or only whether it has any.
_READER = """
import pickle, sys
from python_calamine import CalamineWorkbook
path, wanted, most = pickle.load(sys.stdin.buffer)
try:
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_AS, (80 * most, resource.getrlimit(resource.RLIMIT_AS)[1]))
except (ImportError, ValueError):
    pass
def send(value):
    pickle.dump(value, sys.stdout.buffer)
    sys.stdout.flush()
book = CalamineWorkbook.from_path(path)
send(book.sheet_names)
for name in book.sheet_names:
    if wanted in (None, name):
        sheet = book.get_sheet_by_name(name)
        rows, columns = sheet.end or (-1, -1)
        if (rows + 1) * (columns + 1) > most:
            raise MemoryError
        send(sheet.to_python(skip_empty_area=False) if rows >= 0 else [])
"""


def _cell(value: Cell) -> Cell:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return pd.Timestamp(value) if isinstance(value, dt.date) else value


def sheet_rows(path: Path, request: Request) -> list[Row]:
    """The rows of the chosen sheet, or of the only one that is not empty."""
    require("python_calamine", "io", "Reading a spreadsheet")
    if path.stat().st_size > _MOST_BYTES:
        raise TooLargeError(
            f"{path.name!r} is over 100 MB, the limit for spreadsheets. Save it as CSV, and run "
            "fdaxr convert on that."
        )
    wanted = request.sheet[0] if request.sheet else None
    done = subprocess.run(
        [sys.executable, "-P", "-c", _READER],
        input=pickle.dumps((str(path), wanted, _MOST_CELLS)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        check=False,
    )
    answer, found = io.BytesIO(done.stdout), []
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            found.append(pickle.load(answer))
    cause = done.stderr.decode(errors="replace").strip()
    too_large = any(words in cause.casefold() for words in ("memory", "cell limit"))
    if done.returncode > 0 and not too_large:
        raise InputError(
            f"{path.name!r} is not a readable spreadsheet: {cause.rpartition(chr(10))[2]}"
        )
    names, *sheets = found or [[]]
    if names and wanted is not None and wanted not in names:
        raise unknown("sheet", wanted, names)
    filled = {
        name: rows
        for name, rows in zip([wanted] if wanted else names, sheets, strict=False)
        if rows
    }
    candidates = [*filled, *(names[len(sheets) :] if wanted is None else [])]
    if len(candidates) > 1:
        raise ambiguous(
            f"{path.name!r} has several sheets: {listing(candidates)}.",
            option("sheet") + " for one",
            "one such for each group",
        )
    if done.returncode:
        raise TooLargeError(
            f"A sheet of {path.name!r} spans over {_MOST_CELLS:,} cells, or more than fit in "
            "memory. Delete stray cells far from the table, or save the table as CSV."
        )
    rows: list[list[Cell]] = next(iter(filled.values()), [])
    return [Row(number, list(map(_cell, cells))) for number, cells in enumerate(rows, start=1)]
