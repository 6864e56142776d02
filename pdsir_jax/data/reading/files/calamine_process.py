"""A program that turns an xls or ods workbook on standard input into pickled sheets.

Calamine fills in every empty and repeated cell, so a tiny file can ask for any amount of memory,
and a failed request ends the process. Hence a process of its own, with a cap.
"""

import contextlib
import io
import pickle
import sys

MAX_MEMORY = 1_000_000_000

if __name__ == "__main__":
    from python_calamine import load_workbook

    with contextlib.suppress(ImportError, ValueError):  # not every system has such a cap
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    book = load_workbook(io.BytesIO(sys.stdin.buffer.read()))
    sheets = {name: book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names}
    pickle.dump(sheets, sys.stdout.buffer)
