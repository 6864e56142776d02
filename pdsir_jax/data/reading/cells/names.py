"""What words mean: the names of columns, totals, months and weekdays, in many languages."""

import functools
import re
from collections.abc import Collection

from pdsir_jax.data.reading.cells import folded
from pdsir_jax.data.reading.messages import Reading, listed, quoted

WEEK = "weeks?|wk|[a-z]*woche|kw|sem|semaine|semana|settimana|uge|uke|vecka|viikko|tydzien|неделя"
_DATE = "dates?|[a-z]*datum|[a-z]*dato|fecha|data|onset|tarih|tanggal|дата|日付|日期"
_DAY = "days?|tag|jour|dia|giorno|dag"
_MONTH = "month|monat|mois|mese?|maand|mane?a?d|miesiac|kuukausi|месяц|月"
_YEAR = "year|yr|[a-z]*jahr|annee|ano|anno|jaar|^ar$|rok|vuosi|год|年"
_WORDS = {
    "week": WEEK,
    "date": _DATE,
    "day": _DAY,
    "month": _MONTH,
    "year": _YEAR,
    "time": f"t|times?|timestamp|period|{WEEK}|{_DATE}|{_DAY}|{_MONTH}|{_YEAR}",
    "total": "total[a-z]*|totaa?l|tot|running|[a-z]*gesamt|toplam|yhteensa|всего|so far|to date",
    "all": "all|alle|tous|todos|tutti|overall|incl|including",
    "new": "new|daily|weekly|incident|neue?[a-z]*|nouve[al][a-z]*|nuev[oa]s|nov[oa]s|nuov[ie]"
    "|nieuwe?|nye?|nya|nowe|новые|新[規增][^ ]*",
    "part": "of which|of whom|of these|among|thereof|davon|darunter|dont|parmi|cuales|de ellos"
    "|dos quais|das quais|di cui|waarvan|heraf|hvorav|varav|w tym|z toho|joista|из них|в том числе"
    "|其中[^ ]*|[^ ]*うち[^ ]*",
    "local": "lo[ck]aa?l[a-z]*|domestic|auto[ck]h?th?[a-z]*|indigenous|community|inland[a-z]*"
    "|excl|excluding|non imported|本[土地][^ ]*|国内[^ ]*",
    "imported": "import[a-z]*|travel[a-z]*|abroad",
    "average": "average|avg|mean|smoothed|ma\\d*|[a-z]*mittel[a-z]*|[a-z]*schnitt|moyenne|media"
    "|promedio|gemiddeld[a-z]*",
    "rolling": "rolling|moving|sliding|trailing|gleitend[a-z]*|glissante?s?|movil|movel|mobile"
    "|weekly|wochentlich[a-z]*|hebdo[a-z]*|semana(l|les|is)|settimanal[ei]|wekelijk[a-z]*",
    "time limit": "within|after|ago|before|innerhalb|nach|vor|apres|despues",
    "delay": "delays?\\d*|lags?\\d*|late|[a-z]*verzug|verzogerung|delai|retard|retraso|atraso"
    "|ritardo|vertraging",
    "report": "report[a-z]*|notif[a-z]*|publi[a-z]*|[a-z]*melde[a-z]*|meldung|bericht[a-z]*"
    "|declar[a-z]*|rapport[a-z]*|報告[^ ]*|报告[^ ]*",
    "release": "as ?of|versions?|vintage|issued?|released?|snapshot|datenstand|stand",
    "population": "pop|popul[a-z]*|einwohner[a-z]*|bevolk[a-z]*|poblacion|popolazione"
    "|[a-z]*bitant[a-z]*|inwoners|befolkning|residents|население|人口",
    "count": "^n|^i$|new|counts?|cas(es|os|i)?|incidence|infections|deaths|falle|(fall|an)zahl",
    "likely count": "confirm[a-z]*|pos|positi[a-z]*|local|value|antall?|aantal|nombre|^onsets?$"
    f"|(7|14|seven) ?({_DAY})",
    "other number": "tests?|tested|specimens|samples|population|einwohner|rate|percent|record",
    "cumulative": "cum|cumul[a-z]*|kumul[a-z]*|acumul[a-z]*|[^ ]*累[计計積][^ ]*|누적[^ ]*",
    "prevalence": "prevalence|active|current|currently|^[sr]$|susceptibles?|infectious",
    "identifier": "id|index|code|age|fips|unnamed",
    "age": "age|years|yrs|alter|jahre|ans|edad|anos|idade|eta|leeftijd|alder|wiek|возраст|年[齢龄]",
    "person": "case|fall|caso|patient[a-z]*|pa[cz]iente|person[a-z]*|name|nom|record|mrn",
    "serial": "no|nr|number|[a-z]*nummer|numero",
    "sex": "sexe?|sexo|sesso|gender|geschlecht|geslacht",
    "shared": "household|family|infector|contact|source|cluster|hospital|region|district|post|zip"
    "|class[a-z]*|status|type|definition|outcome|room|ward|house",
    "start": "start|starting|begin|beginn?ing|beginn|commencing|from|first|von|debut|ini[cz]io",
    "end": "end|ending|ended|ende|w e|^we$|to|until|through|thru|last|stop|bis|fin|fine|fim|final"
    "|hasta|termin[a-z]+|finissant|eind|einde|slutt?",
    "iso": "iso|kw|kalenderwoche",
    "mmwr": "mmwr|cdc",
}
# Words that are often run together, as in weekendingdate.
_JOINED = re.compile(
    "week|wk|wochen?|uge|year|period|epi|iso|mmwr|date|datum|dato|of|on"
    "|start(?:ing)?|begin(?:ning|n)?|commencing|end(?:ing|ed(?!at)|e)?|einde?|slutt?"
)
_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|gesamt|insgesamt|overall|all|合计|合計)\b.*"
)
_LANGUAGES = re.findall(
    r"\w+",
    "en fr de de_AT es pt it nl da sv no fi pl cs sk sl hr sr sr_Latn ro hu tr ru uk bg el ca gl "
    "et lv lt is sq mk be ga cy eu af sw id ms fil az kk uz ka hy ar he fa ur hi bn th",
)


@functools.lru_cache(maxsize=10_000)
def suggests(name: str, *meanings: str) -> bool:
    """Whether a word of a name has one of these meanings, such as ``week`` in ``EpiWeek``."""
    return any(re.search(rf"\b({_WORDS[meaning]})\b", words_of(name)) for meaning in meanings)


def words_of(name: str) -> str:
    """A column's name as lower-case words without accents: ``WeekEnding`` is ``week ending``."""
    words = re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    return " ".join(w if _JOINED.sub("", w) else " ".join(_JOINED.findall(w)) for w in words)


def name_key(name: str) -> str:
    """Make ``date_of_rash`` and ``Date of rash`` equal."""
    return re.sub(r"[\s_.-]", "", folded(name))


def is_total(cell: str) -> bool:
    """Whether a cell labels a row of totals."""
    return _TOTAL.fullmatch(folded(cell)) is not None


def number_of(word: str, unit: str = "months") -> int | None:
    """Which of the ``"months"`` or ``"days"`` a folded word names, in the first language to fit."""
    known = (names(language, unit) for language in _LANGUAGES if re.fullmatch(r"\D{2,}", word))
    return next((numbers[word] for numbers in known if word in numbers), None)


def month_numbers(words: Collection[str], reading: Reading) -> dict[str, int]:
    """Read the month names of one column, in one language if there is one that has them all."""
    if all(word in names("en") for word in words):
        return {word: names("en")[word] for word in words}
    known = [names(language) for language in _LANGUAGES]
    known = [months for months in known if all(word in months for word in words)] or known
    meanings = {word: [months[word] for months in known if word in months] for word in words}
    if unsure := [f"{quoted(w)} as month {m[0]}" for w, m in meanings.items() if len(set(m)) > 1]:
        reading.doubt(f"Languages differ on what a month is called. Read: {listed(unsure)}.")
    return {word: numbers[0] for word, numbers in meanings.items()}


@functools.cache
def names(language: str, unit: str = "months") -> dict[str, int]:
    """Map a language's names of months or days, and their unique prefixes, to their numbers."""
    from babel import Locale

    whole = {
        re.sub(r"^de |^d\W", "", folded(name)): number
        for context in getattr(Locale.parse(language), unit).values()
        for width in ("abbreviated", "wide")
        for number, name in context[width].items()
    }
    starts = {(name[:k], n) for name, n in whole.items() for k in range(3, len(name))}
    numbers = dict(starts)
    shared = {start for start, number in starts if numbers[start] != number}
    spreadsheets = {"mrz": 3} if (language, unit) == ("de", "months") else {}
    return {start: n for start, n in starts if start not in shared} | whole | spreadsheets
