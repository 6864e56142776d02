"""Small tables, and ways to write them, that the tests of every stage share."""

import datetime

CLEAN = "date,cases\n2024-03-12,9\n2024-03-13,1200\n2024-03-14,0\n2024-03-15,4\n"
CLEAN_RESULT = ("2024-03-12", [0, 1, 2, 3, 4], [9, 1200, 0, 4])
GAP = "date,cases\n2024-03-04,3\n2024-03-11,5\n2024-03-25,2\n2024-04-01,1\n"
UNEVEN = "date,cases\n2024-03-01,3\n2024-03-04,5\n2024-03-08,2\n"
REGIONS = "date,region,cases\n2024-03-01,N,1\n2024-03-01,S,5\n2024-03-02,S,7\n2024-03-02,N,2\n"
CASES = "id,onset\n1,2024-03-12\n2,2024-03-03\n3,2024-03-12\n4,2024-03-04\n"


def rows(*lines):
    return "\n".join(lines) + "\n"


def series(times, counts=(9, 1200, 0, 4), header="date;cases"):
    return rows(header, *(f"{time};{n}" for time, n in zip(times, counts, strict=False)))


def march(pattern, counts=(9, 1200, 0, 4)):
    return series([f"{datetime.date(2024, 3, day):{pattern}}" for day in range(12, 28)], counts)


def daily(header, *columns):
    """A table of these columns, beside dates from 1 March 2024."""
    lines = (",".join(map(str, cells)) for cells in zip(*columns, strict=True))
    return rows(header, *(f"2024-03-{day:02},{line}" for day, line in enumerate(lines, 1)))


def days(*counts, start="2024-03-01", step=1):
    """The result of reading these counts, in intervals of equal length."""
    return start, [step * k for k in range(len(counts) + 1)], list(counts)


def totals(**regions):
    """Running totals by region from 1 March 2024, with no row where a total is ``None``."""
    lines = (
        f"2024-03-{day:02},{region},{total}"
        for region, series in regions.items()
        for day, total in enumerate(series, 1)
        if total is not None
    )
    return rows("date,region,so far", *sorted(lines))


def result(data):
    return data.start_date and str(data.start_date), data.edges.tolist(), data.counts.tolist()


def cautions(data):
    return " ".join(note for note in data.notes if note.startswith("Warning: "))
