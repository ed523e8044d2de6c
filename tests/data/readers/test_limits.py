"""Files past the limits are refused in a process that could not afford to read them."""

import io
import subprocess
import sys
import zipfile

import pytest
from openpyxl import Workbook

CHILD = """
import os, resource, sys
import openpyxl
from ptecol import DataError
from ptecol.data import readers

with open("/proc/self/statm") as file:
    room = int(file.read().split()[0]) * os.sysconf("SC_PAGE_SIZE") + 700_000_000
resource.setrlimit(resource.RLIMIT_AS, (room, room))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for kind, path in zip(sys.argv[1::2], sys.argv[2::2]):
    try:
        print("Read", getattr(readers, "read_" + kind)(path))
    except DataError as error:
        print(error)
"""


def workbook_with(rows):
    empty, changed = io.BytesIO(), io.BytesIO()
    Workbook().save(empty)
    sheet = (
        '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
        f"<sheetData>{rows}</sheetData></worksheet>"
    )
    with zipfile.ZipFile(empty) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, sheet if name.endswith("sheet1.xml") else old.read(name))
    return changed.getvalue()


def cases():
    animals = range(50_000)
    yield "counts", workbook_with("<row/>" * 3_000_000), "The workbook unpacks to 18 MB"
    yield "counts", workbook_with('<row r="2000000000"/>'), "rows in a sheet"
    yield "counts", "1," * 5_000_000, "line 1: This line is over the limit"
    yield "counts", "a\n" + "1," * 400_000, "line 2: There are 400,001 columns"
    yield "counts", "\n" * 10_000_001 + "1", "10,000,001 lines"
    yield "histories", "/* */ 01 " + "1 " * 5_000_000 + ";", "This record is over the limit"
    yield (
        "histories",
        "id,day\n" + "".join(f"{n},{n % 5000}\n" for n in animals),
        "250,000,000 cells",
    )
    names = "".join(f"01,{n}\n" for n in animals)
    yield "histories", f"ch,id\n{names}01,{'a' * 100_000}\n", "line 50002: A label has 100,000"
    yield "recoveries", "age,ringed,found\nadult,1,4999\nadult,4999,\n", "but the first year is 1"
    # A search for a time of day would start anew at each space.
    yield "counts", f"date,count\na{' ' * 130_000}b,1\n", "which is not a date"


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory as Linux does")
def test_files_past_the_limits_are_refused_under_a_cap(write):
    arguments, causes = [], []
    for number, (kind, content, cause) in enumerate(cases()):
        arguments += [kind, write(content, f"{number}.csv")]
        causes.append(cause)
    child = subprocess.run(
        [sys.executable, "-c", CHILD, *arguments], capture_output=True, text=True
    )
    assert child.returncode == 0, child.stderr
    for message, cause in zip(child.stdout.splitlines(), causes, strict=True):
        assert cause in message
