"""Follow the reader's own advice for every refusal, and arrive at a table.

Advice that spells out options is followed mechanically, through any later refusals. Advice in
words, such as to correct a cell, is followed by the change that the case gives. The last test
fails if the reader has a refusal that no case here meets.
"""

import argparse
import ast
import inspect
import re
import shlex
from pathlib import Path
from typing import NamedTuple

import pytest

from pdsir_jax.cli.reading import add_read_command
from pdsir_jax.data import reading
from pdsir_jax.data.reading.messages import Refusal
from pdsir_jax.data.reading.options import CHOICES
from pdsir_jax.runtime.checks import InputError
from tests.cli.test_advice import ADVICE
from tests.data.reading.tables import CLEAN, GAP, REGIONS, daily, rows, series, totals


class Case(NamedTuple):
    content: str
    options: str = ""
    edit: tuple[str, str] | None = None  # The text to replace in the file, and its replacement.
    retry: str | None = None  # The options to give in place of the first ones.


def table(text):
    """Rows are parted by spaces, and @ stands for 2024-03-."""
    return rows(*text.replace("@", "2024-03-").split())


WIDE = daily("date,N,S", [1, 2], [5, 7])
SHARES = daily("date,n,in", [3, 4, 2], [1, 0.9, 0.5])
DEATHS = table("onset,died @02,@04 @03, @05,@05")
NEW = table("date,report,n @01,@01,9 @01,@02,3 @02,@02,8 @02,@03,2 @03,@03,7")
RELEASES = table("as_of,date,n @02,@01,4 @02,@02,3 @03,@01,5 @03,@02,6 @03,@03,2")
AGES = table("day,age,n 1,0-4,1 1,0-14,3 1,15+,2 2,0-4,2 2,0-14,2 2,15+,1")
WEEKS = series(["2024-W01", "2024-W02"])
LONG_DAYS = table("start,end,n @01,@04,3 @04,@07,5 @07,@10,1")
BY_REPORT, IN, DIED = "--report-time report", "--completeness in", "--line-list --removals died"

CASES = [
    *(Case(content, options) for content, options, _ in ADVICE.values()),
    # Cells and layout
    Case("", edit=("", CLEAN)),
    Case("date,cases\n", edit=("date,cases\n", CLEAN)),
    Case(CLEAN.replace("1200", "1,200"), edit=("1,200", '"1,200"')),
    Case(CLEAN.replace("1200", "12x"), edit=("12x", "12")),
    Case(series([1, 2, 3], ["1,5", "2.5", 3]), edit=("1,5\n2;2.5", "1\n2;2")),
    Case(daily("date,rate,n", [0.5, 1.5], [1, 3]), "--count rate", retry="--count n"),
    Case(CLEAN, "--sheet 2"),
    # Columns
    Case(CLEAN, "--count deaths", retry="--count cases"),
    Case(WIDE.replace("S", "N"), "--count N", retry="--count 2"),
    Case(CLEAN, "--time date --count date", retry="--time date"),
    Case(CLEAN, "--time date,date", retry="--time date"),
    Case(WIDE),
    Case(daily("date," + ",".join(f"r{k}x{k}" for k in range(20)), *[[1, 2]] * 20)),
    Case(daily('date,"Korea, South",Côte d\'Ivoire', [1, 2], [5, 7])),
    Case(daily("date,n0,n1", [9, 8, 7], [3, 2, 1])),
    Case("2\n5\n11\n4\n"),
    Case("cases\n2\n5\n11\n4\n"),
    Case(daily("date,cumulative", [1, 4, 8])),
    Case(table("area,@01,@02 N,1,2"), "--removals area"),
    Case(table("area,@01,@02 N,1,2"), "--count cases"),
    Case(table("area,@01,@01,@02 N,1,2,3"), edit=("01,2024-03-02", "02,2024-03-03")),
    # Rows
    Case(REGIONS, "--where region=W", retry="--where region=N"),
    Case(table("date,n ,1 ,2 @01,4"), edit=("\n,1\n,2", "\n2024-03-02,1\n2024-03-03,2")),
    Case("n,date,k\n3,,1\n4,,1\n", "--time date --count n", edit=("3,,1\n4,,", "3,1,1\n4,2,")),
    Case(REGIONS.replace(",S,", ",Total,"), "--add region"),
    Case(AGES, "--group age"),
    Case(AGES, "--add age"),
    Case(totals(N=[1, 4], S=[2, 3]) + "2024-03-02,N,5\n", "--cumulative"),
    Case(daily("date,n", [1, 4, 8]) + "2024-03-02,1\n", "--cumulative --add-rows"),
    Case(table("start,end,n 0,2,1 1,3,1"), edit=("1,3", "2,4")),
    Case(daily("date,n", ["<5", "<5"]), "--masked unobserved", edit=("01,<5", "01,6")),
    Case(daily("date,n", ["", ""]), "--cumulative", edit=(",\n", ",3\n")),
    Case(daily("date,S", [9]), "--falls --interval day", edit=("9\n", "9\n2024-03-02,7\n")),
    # Times
    Case(CLEAN.replace("03-13", "03-33"), edit=("03-33", "03-13")),
    Case(CLEAN.replace("2024-03-13", "0024-03-13"), edit=("0024", "2024")),
    Case(CLEAN.replace("2024-03-15", "2924-03-15"), "--gaps zero", edit=("2924", "2024")),
    Case(series(["30.12", "31.12", "01.01"]), retry="--from 2023-12-30"),
    Case(series(["20-03-01", "20-03-02", "20-03-03"]).replace("20-03-0", "20-03-1")),
    Case(series(["13-03-13", "13-03-14", "13-03-15"]), edit=("\n13-", "\n2013-")),
    Case(series([1700000000, 1700086400]), edit=("1700000000;9\n1700086400", "1;9\n2")),
    Case(series(["2024-W01", "2024-W02", "2024-01-15"]), edit=("01-15", "W03")),
    Case(series([202401, 202402, 7], header="week;n"), edit=("\n7;", "\n202403;")),
    Case(series(["2024-12", "2024-13"])),
    Case(series(["2020-W52", "2020-W53"]), "--week-system iso --from 2021-W53", retry=""),
    Case(series(["2008-W52", "2008-W53"])),
    Case(series([51, 52, 1], header="week;n"), edit=("51;9\n52;1200\n1", "51;9\n52;1200\n53")),
    Case(table("start,end,n 2,1,3 2,3,4"), edit=("2,1,", "1,2,")),
    Case(CLEAN, "--from 2024-03-14 --to 2024-03-12", retry="--from 2024-03-12 --to 2024-03-14"),
    Case(CLEAN, "--from 2025-01-01", retry="--from 2024-03-12"),
    Case(CLEAN, "--from 3", retry="--from 2024-03-13"),
    Case(series([1, 2], header="day;n"), "--from 2024-03-13", retry="--from 1"),
    Case(WEEKS, "--interval day"),
    Case(series([1, 2], header="week;n"), "--interval day"),
    Case(table("start,end,n @02,@05,3 @05,@08,5"), "--interval week"),
    Case(table("onset 2024-W01 2024-W02"), "--line-list --interval day"),
    Case(LONG_DAYS, "--rolling 7"),
    Case(CLEAN, "--rolling 7 --week-system iso"),
    # Imported cases, removals and completeness
    Case(daily("date,n,came", [3, 4], [1, ""]), "--imported came"),
    Case(daily("date,n,of which imported", [3, 4], [1, 5]), "--imported 3"),
    Case(daily("date,n,died", [3, 4], ["", ""]), "--removals died --gaps unobserved"),
    Case(daily("date,n,died", [1, 3, 7], [2, 0, 1]), "--removals died --cumulative"),
    Case(table("onset,died @02, @03,"), DIED, edit=("02,", "02,2024-03-03")),
    Case(table("day,died 2,0 3,1"), DIED, edit=("0\n3,1", "\n3,3")),
    Case(
        DEATHS.replace("03-04", "03-01").replace("05\n", "02\n"), DIED, retry="--line-list --time 1"
    ),
    Case(table("onset,died @02,4 @03,"), DIED, edit=(",4", ",2024-03-03")),
    Case(daily("date,n,in", [3, 4], ["", ""]), IN),
    Case(SHARES.replace("0.5", "half"), IN, edit=("half", "50%")),
    Case(SHARES.replace("0.5", "50"), IN, edit=("50", "50%")),
    Case(SHARES.replace("0.5", ""), IN, edit=("2,\n", "2,0.5\n")),
    Case(
        table("t,g,n,in 1,a,3,1 1,b,2,1 2,a,1,1 2,b,4,.5"),
        f"{IN} --add g",
        retry=f"{IN} --where g=b",
    ),
    # Groups
    Case(REGIONS + "2024-03-02,N,4\n", "--group region"),
    Case(totals(Unknown=[1, 2]), "--group region", retry=""),
    Case(WIDE.replace("S", "N"), "--group 2,3", edit=("N,N", "N,S")),
    Case(totals(N=[1, 2], All=[1, 2]), "--susceptible N=9,All=9", retry="--susceptible N=9"),
    Case(REGIONS, "--susceptible N=99,S=99,W=99"),
    Case(WIDE, "--susceptible N=99,W=99", retry="--susceptible N=99,S=99"),
    Case(WIDE, "--group N,S --count N", retry="--group N,S"),
    Case(REGIONS, "--group region --add region", retry="--add region"),
    Case(
        daily("t,a,b,x,y", *[[1, 2]] * 4),
        "--group a,b --removals x",
        retry="--group a,b --removals x,y",
    ),
    Case(
        totals(**{f"r{k}": [1, 2] for k in range(129)}),
        "--group region",
        retry="--group region --where region=r1 --where region=r2",
    ),
    # Reporting triangles
    Case(NEW),
    Case(NEW, "--time date"),
    Case(NEW, "--report-time date"),
    Case(NEW, f"{BY_REPORT} --to 2024-02-01"),
    Case(
        table("t,report,g,n 1,1,a,3 1,2,a,1 2,2,a,4"),
        f"{BY_REPORT} --susceptible a=99",
        retry=f"{BY_REPORT} --susceptible 99",
    ),
    Case(NEW.replace(",2024-03-03,7", ",2124-03-03,7"), BY_REPORT),
    Case(NEW.replace(",3\n", ",10\n").replace(",2\n", ",9\n"), BY_REPORT),
    Case(RELEASES),
    Case(table("version,date,n v9,@01,4 v9,@02,1 v10,@01,5 v10,@02,3")),
    Case(RELEASES, "--time date --add-rows"),
    Case(table("date,@01,@02,@03 @01,4,6,7 @02,,5,8 @03,,,3")),
    Case(table("as_of,@01,@02,@03 @01,4,, @02,6,5, @03,7,8,3")),
    Case(table("date,report,n @01,,3 @02,,4"), BY_REPORT),
    Case(table("date,report,n @01,@02, @02,,4"), f"{BY_REPORT} --count n"),
    Case(table("date,lag,n @01,0,3 @01,-1,1 @02,0,4"), "--report-time lag", edit=("-1,", "1,")),
    Case(GAP, "--interval day"),
]
# These refusals need a huge file, or arguments that only Python can give. Other tests meet them.
UNMET = re.compile(r"different times|gives no value|has no rows of data\.")
STAGES = ("cells", "table", "times", "counts", "doubts", "reader.py")

PARSER = argparse.ArgumentParser()
add_read_command(PARSER.add_subparsers())
SWITCHES = "add-rows|cumulative|falls|line-list|day-first|month-first"
QUOTED = r"""'[^']*'|"[^"]*\""""
# An option with a value is followed by its spelling in Python, or by the next option.
OPTION = rf"--(?:{SWITCHES})\b|--[a-z-]+ (?:{QUOTED}|\S+)(?= \(\w+=| --)"
SPELLED_OUT = re.compile(rf"(?:(?:{OPTION})(?: \(\w+=.*?\)(?=[ .,;:]|$))? ?)+")


def refusal(path, options):
    """The reader's message, or ``None`` if it gives a table."""
    args = PARSER.parse_args(["read", str(path), *options])
    try:
        args.run(args)
    except InputError as error:
        return str(error)
    return None


def without(options, flag):
    if flag not in options:
        return options
    at = options.index(flag)
    return options[:at] + options[at + 1 + (not re.fullmatch(SWITCHES, flag[2:])) :]


def pieces_of_advice(message, options):
    """Each piece of advice, as the lists of options to which it may lead."""
    for flag in re.findall(r"[Ll]eave out (--[a-z-]+)", message):
        yield [without(options, flag)]
    message = re.sub(r"[Ll]eave out --[a-z-]+", "", message)
    for advice in SPELLED_OUT.findall(message):
        words, kept = shlex.split(re.sub(r" \(\w+=.*?\)(?= --| ?$)", "", advice)), options
        for flag in {word for word in words if word.startswith("--")} - {"--where", "--add"}:
            kept = without(kept, flag)
        if "--report-time" in words:  # It takes the place of adding the rows up.
            kept = without(kept, "--add-rows")
        yield [kept + words]
    for flag in re.findall(r"one with (--[a-z]+)", message):
        yield [[*options, flag, name[1:-1]] for name in re.findall(QUOTED, message)]
    if "give --week-system." in message:
        yield [[*options, "--week-system", system] for system in CHOICES["week_system"]]


def arrives(path, options, steps=3):
    if (message := refusal(path, options)) is None:
        return True
    ways = [way for piece in pieces_of_advice(message, options) for way in piece]
    return steps > 0 and any(arrives(path, way, steps - 1) for way in ways)


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_every_piece_of_advice_leads_to_a_table(tmp_path, case):
    (path := tmp_path / "cases.csv").write_text(case.content)
    options = shlex.split(case.options)
    message = refusal(path, options)
    if message is None:  # Some of the shared cases give only a warning.
        assert case[:2] in [each[:2] for each in ADVICE.values()]
        return
    if case.edit or case.retry is not None:
        path.write_text(case.content.replace(*case.edit) if case.edit else case.content)
        assert arrives(path, options if case.retry is None else shlex.split(case.retry)), message
        return
    pieces = list(pieces_of_advice(message, options))
    assert pieces, message
    for ways in pieces:
        assert any(arrives(path, way) for way in ways), (message, ways)


def test_the_cases_meet_every_refusal(tmp_path, monkeypatch):
    met = set()

    def record(self, *args):
        frame = inspect.currentframe().f_back
        frame = frame.f_back if frame.f_code.co_name == "refuse" else frame
        met.add((Path(frame.f_code.co_filename), frame.f_lineno))

    monkeypatch.setattr(Refusal, "__init__", record)
    for case in CASES:
        (path := tmp_path / "cases.csv").write_text(case.content)
        refusal(path, shlex.split(case.options))
    folder = Path(reading.__file__).parent
    unmet = [
        f"{file.relative_to(folder)}:{call.lineno}"
        for file in folder.rglob("*.py")
        if file.relative_to(folder).parts[0] in STAGES
        for call in ast.walk(ast.parse(file.read_text()))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") in ("Refusal", "refuse")
        if (file, call.lineno) not in met and not UNMET.search(ast.unparse(call))
    ]
    assert not unmet, " ".join(unmet)
