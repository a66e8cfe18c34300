"""Recognizing unsupported formats by their first bytes, and telling the user how to convert them."""

import re

from ...errors import InputError
from .opening import File

_WRITE = "write.csv(table, 'table.csv', row.names = FALSE)"
_UNSUPPORTED = {
    rb"RD[XAB][23]\n": f"an R data file (.rda, .RData). In R, load() it and save the table with {_WRITE}",
    rb"X\n\x00\x00\x00[\x02\x03]|A\n[23]\n\d{6}\n": f"an R object (.rds). In R, readRDS() it and save it with {_WRITE}",
    rb"%PDF": "a PDF. Ask its source for CSV, or extract the table with a tool such as Tabula",
    rb"....Standard (?:Jet|ACE) DB": "an Access database. Export the table from Access as .xlsx or CSV",
    rb"SQLite format 3\x00": "an SQLite database or a GeoPackage. Read it with pandas.read_sql or geopandas.read_file",
    rb"\x89HDF\r\n|CDF[\x01\x02\x05]": "HDF5 or NetCDF. Open a saved fit with al.load, and other data with xarray",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file. In MATLAB, save the table with writetable",
    rb"\x80[\x02-\x05][\x95c(\]}]": "a Python pickle, which can run code. Load it if you trust it, and save it as CSV",
    rb"\x93NUMPY": "a NumPy array. Load it with numpy.load",
    rb"\x00\x00\x27\x0a": "a shapefile. Read it with geopandas.read_file",
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f]...\x00": (
        "a dBase table. Read a .dbf with geopandas.read_file. Expand DATASUS's .dbc to .dbf in TabWin first"
    ),
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\x00 ]": "a 7z, RAR, Zstandard or tar archive. Unpack it first",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture. Ask its source for the table as CSV",
    rb"\{\\rtf": "a Word document. Copy the table into a spreadsheet, and save that as .xlsx",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file. In SAS, import it with PROC CIMPORT and use the .sas7bdat",
    rb'(?:\xef\xbb\xbf)?(?:CHARSET|AXIS-VERSION)="': "a PC-Axis file (.px). Download the table as CSV or .xlsx",
    # These formats are supported elsewhere, but not where a text file is expected.
    rb"\xd0\xcf\x11\xe0": "an old Excel or Office file. Save it as .xlsx or CSV",
    rb"\x1f\x8b": "compressed. Unpack it first",
    rb"PAR1.{0,200}\x00": "Parquet. Read it with al.read_table",
}


def refuse_unsupported(file: File, formats: dict[bytes, str] = _UNSUPPORTED) -> None:
    """Raise an `InputError` if the file starts with one of the signatures in `formats`, which describes each."""
    for signature, description in formats.items():
        if re.match(signature, file.content[:3000], re.DOTALL):
            raise InputError(f"{file.name} is {description}.")


def describe_office_file(members: list[str]) -> str:
    """Name the format of an Office file that is not .xlsx, from its zip members, and say how to convert it."""
    if "xl/workbook.bin" in members:
        return "a binary Excel workbook (.xlsb). Save it as .xlsx"
    if "mimetype" in members:
        return "an OpenDocument file (.ods). Save it as .xlsx in LibreOffice or Excel"
    return "a Word or other Office document. Copy the table into a spreadsheet, and save that as .xlsx"
