"""What publishers call their columns."""

import re
from collections.abc import Collection
from functools import lru_cache

from epivsi.regions._names import fold
from epivsi.regions._options import DEFAULTS, LINK_ROLES, ReadOptions
from epivsi.regions.tables._cells import Table

# Folded names without spaces; where a table has several, the earliest here wins.
_NAMES = {
    "date": "date datum fecha data ngay day ds referencedate daterep "
    "reportdate datereported reporteddate "
    "dateofreport specimendate submissiondate meldedatum weekending weekend weekendingdate "
    "weekenddate targetenddate weekstart weekstarting weekstartdate weekbeginning weekof yearweek "
    "week jour datetime timestamp time timevalue meldewoche semaine semana woche epiweek mmwrweek "
    "isoweek yearmonth month monat mois mes t days tag dia giorno",
    "as_of": "asof asofdate dataasof vintage issue issuedate version",
    "report_date": "reportdate datereported reporteddate dateofreport reportingdate reportedon "
    "publicationdate publishdate pubdate releasedate",
    "fips": "fips countyfips fipscode countyfipscode censusfipscode geoid",
    "code": "regionid regioncode areacode locationid locationcode countycode districtcode "
    "municipalitycode provincecode ags nuts nutscode idlandkreis landkreisid kreisid bundeslandid "
    "idbundesland geographycode geovalue codiceprovincia codiceregione cityibgecode "
    "maillecode",
    "region": "region location entity area regionname areaname locationname jurisdiction geography "
    "place name name1 id code dep reg geographicaggregation reportingarea prname",
    "name": "name regionname locationname areaname libdep libreg maillenom",
    "county": "county admin2 ctyname countyname subregion2 district municipality city "
    "kreis landkreis departement comuna municipio gemeente denominazioneprovincia adm2name "
    "admin2name municipalityname",
    "state": "state provincestate stname statename province provincename subregion1 "
    "bundesland provincia provincie canton prefecture denominazioneregione adm1name "
    "admin1name",
    "country": "country countryregion countryname countriesandterritories pays pais adm0name "
    "countryareaterritory",
    "variable": "variable measure indicator metric quantity type casetype status",
    "value": "value count counts number observation metricvalue weeklycount",
    "status": "casestatus",
    "population": "population pop avgpopulation totalpopulation poptotal totpop inhabitants "
    "residents einwohner bevolkerung bevoelkerung poblacion populacao popolazione habitants "
    "inwoners",
    "group": "group",
    "origin": "origin from source home residence orig originid originfips homefips geoido",
    "destination": "destination to target work workplace dest destinationid destinationfips "
    "workfips geoidd",
    "persons": "persons commuters workers people flow flows travellers travelers count value n",
}
SPAN_COLUMNS = ("T_res", "time_resolution", "temporal_resolution")
_UNITS = {
    "week": r"week(?!ly|i)|woche|semaine|semana|settimana"
    r"|^veck|^viikko|^tydzien|^[uv][gk]e(n(umme)?r)?$"
    r"|^(se|kw|wk|ew|sem|semnot|sempri|datainise)$",
    "month": r"^(year|report|calendar)?(month|monat|mois|mes|mese)$",
    "year": r"(year|jahr)$|^(yr|annee|ano|anno)$",
    "day": r"^(day|tag|jour|dia|giorno)$",
}
_FIRST_DAY = r"start|begin|commenc|debut|inici|^dataini|weekof$|^from|from$|^wc$"
_LAST_DAY = r"(?<!cal)end|fin$|^to|to$"
OTHER_SERIES = re.compile(
    r"\b(hospital\w*|icu|tests?|tested|vacc\w*|active|infect\w*|susceptible|rates?|per|percent)\b"
)
_QUANTITY_WORDS = {
    "cases": "cases case confirmed positive positives falle faelle fallzahl casos cas casi "
    "anzahlfall",
    "deaths": "deaths death dead deceased fatalities died todesfalle todesfaelle tote muertes "
    "fallecidos defunciones obitos deces deceduti decessi anzahltodesfall",
    "recovered": "recovered recoveries recovery genesen genesene recuperados gueris guariti "
    "anzahlgenesen",
}
_QUANTITY = {word: name for name, words in _QUANTITY_WORDS.items() for word in words.split()}
_NEW = {
    "new",
    "daily",
    "weekly",
    "increase",
    "incident",
    "neue",
    "neu",
    "nouveaux",
    "nuevos",
    "novos",
    "nuovi",
}
_TOTAL = {
    "total",
    "tot",
    "cumulative",
    "cum",
    "cumul",
    "kumulativ",
    "totale",
    "acumulados",
    "kumuliert",
    "gesamt",
}
_FILLER = {
    "number",
    "num",
    "no",
    "n",
    "of",
    "count",
    "counts",
    "s",
    "reported",
    "covid",
    "covid19",
    "19",
}
_JOINED = re.compile(
    "({0})?(confirmed)?({1})({0})?".format("|".join(_NEW | _TOTAL), "|".join(_QUANTITY))
)
_KNOWN = {name for role in _NAMES.keys() - LINK_ROLES for name in _NAMES[role].split()}
_KNOWN = _KNOWN - {"t"} | {*LINK_ROLES, "year"}


@lru_cache(maxsize=8192)
def squash(name: str) -> str:
    """A column name without case, accents, spaces or punctuation."""
    return fold(name).replace(" ", "")


def count_role(name: str, options: ReadOptions = DEFAULTS) -> str | None:
    """`Deaths.Cumulative` -> `total_deaths`, `newCases` -> `new_cases`, `death_rate` -> None."""
    for series in options.series:
        if squash(name) == squash(series):
            return series
        if set(own := words_of(series)) <= (words := set(words_of(name))) and own:
            rest = words - set(own) - _FILLER
            if rest <= _NEW | _TOTAL and re.findall(r"\d+", name) == re.findall(r"\d+", series):
                return ("new_" if rest & _NEW else "total_" if rest else "") + series
    name = re.sub(r"By[A-Z][a-z]+Date$", "", name)  # as in the UK's newCasesBySpecimenDate
    words = {
        part for word in fold(name.replace(".", " ")).split() for part in _split(word)
    } - _FILLER
    if len(words & _QUANTITY.keys()) > 1:
        words -= {"confirmed"}
    words -= {"confirmes", "confirmados"}
    named = {_QUANTITY.get(word) for word in words - _NEW - _TOTAL}
    if len(named) != 1 or None in named:
        return None
    return ("new_" if words & _NEW else "total_" if words & _TOTAL else "") + str(named.pop())


def _split(word: str) -> list[str]:
    """Upper case hides the joints of camel case, so known words are split off at either end."""
    if word in _QUANTITY or not (joined := _JOINED.fullmatch(word)):
        return [word]
    return [part for part in joined.groups() if part]


def words_of(text: str) -> list[str]:
    return re.findall("[a-z]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])|\.", " ", text)))


def kind_in(name: str) -> str | None:
    """`new` or `total`, if a column's name says which; "total" alone may be a day's total."""
    words = set(words_of(name))
    return (
        "total" if words & _TOTAL - {"total", "tot", "totale"} else "new" if words & _NEW else None
    )


def quantities_in(text: str) -> set[str]:
    """The quantities that a file's name mentions."""
    words = words_of(text)
    named = {_QUANTITY[word] for word in words if word in _QUANTITY}
    return named - {"cases"} if "cases" not in words and len(named) > 1 else named


def series_in(text: str, options: ReadOptions) -> set[str]:
    """The series that a file's name mentions; the user's own come before the usual ones."""
    words = set(words_of(text))
    return {name for name in options.series if set(words_of(name)) <= words} or quantities_in(text)


def time_unit(name: str) -> str | None:
    """`day`, `week`, `month` or `year`, if a column's name says that it counts in one."""
    return next((unit for unit, form in _UNITS.items() if re.search(form, squash(name))), None)


def names_first_day(name: str) -> bool | None:
    """Whether a column's name says that it has periods' first days, or their last."""
    if re.search(_FIRST_DAY, squash(name)):
        return True
    return False if re.search(_LAST_DAY, squash(name)) else None


def is_known(name: str, options: ReadOptions) -> bool:
    """Whether a cell reads like a column's name."""
    chosen = {squash(part) for names in options.column.values() for part in names.split("|")}
    return squash(name) in _KNOWN or squash(name) in chosen or bool(count_role(name, options))


def column_named(table: Table, *names: str) -> int | None:
    """The column with the earliest of `names`, spelled exactly or else loosely."""
    keys = [squash(name) for name in table.header]
    for name in names:
        if name in table.header:
            return table.header.index(name)
        if squash(name) and squash(name) in keys:
            return keys.index(squash(name))
    return None


def chosen_column(table: Table, role: str, options: ReadOptions) -> int | None:
    """The column that `--column` gives this role, if this table has it."""
    names = options.column.get(role)
    return column_named(table, names, *names.split("|")) if names else None


def find_column(
    table: Table, role: str, options: ReadOptions, skip: Collection[int] = ()
) -> int | None:
    """The user's column for `role`, or else one with a usual name and no other role."""
    if (chosen := chosen_column(table, role, options)) is not None:
        return None if chosen in skip else chosen
    taken = {*skip, *(chosen_column(table, other, options) for other in options.column)}
    found = (column_named(table, name) for name in _NAMES[role].split())
    return next((column for column in found if column is not None and column not in taken), None)
