"""Write results as tables that are safe in a spreadsheet, into folders that fill wholly or not at
all.
"""

from ipmvole.files.spreadsheet import as_spreadsheet_text, from_spreadsheet_text, write_csv
from ipmvole.files.staging import protect_inputs, staged_folder

__all__ = [
    "as_spreadsheet_text",
    "from_spreadsheet_text",
    "protect_inputs",
    "staged_folder",
    "write_csv",
]
