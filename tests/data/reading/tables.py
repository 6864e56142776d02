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


def result(data):
    return data.start_date and str(data.start_date), data.edges.tolist(), data.counts.tolist()


def cautions(data):
    return " ".join(note for note in data.notes if note.startswith("Warning: "))
