"""The words by which a row calls itself a total, or people of no region."""

import re
from functools import lru_cache
from typing import Literal

from epivsi.regions._names import fold

_TOTAL = re.compile(
    r"(grand |sub ?|state |national )?(totals?|sum)|all( (regions|counties|areas|states))?|overall"
    r"|statewide|national|nationwide|whole country|world|(ins)?gesamt|summe|totaa?le?|ensemble"
    r"|.+ (sub ?)?total|(sub ?)?total[te]? .+|all (districts|provinces|locations)|bundesweit"
    r"|nacional|nazionale|france entiere|totalt|yhteensa|razem|celkem|toplam"
    r"|итого|всего|合計|合计|全国|전국|합계"
)
# A word for "not known" in a place's name, alone or beside one for "place".
_UNKNOWN = (
    r"unknowns?|unk|unassigned|unallocated|unspecified|undetermined|unidentified|unclassified"
    r"|undefined|unreported|unattributed|unmatched|pending|missing|awaiting \w+|to be \w+ed"
    r"|(not|non) (yet )?(known|\w+ed|available|applicable)|no (data|information|fixed \w+)"
    r"|under investigation|unbekannte?r?|nicht (erhoben|\w*zu\w+|bekannt|ermittelbar|\w+ittelt)"
    r"|(ohne|keine) (angaben?|zuordnung)|inconnue?s?|indeterminee?s?|a determiner"
    r"|non (renseigne|precise|determine|attribue|localise|disponible|connu|specifie)e?s?"
    r"|desconocid[oa]s?|sin (\w+ar|datos?|informacion)|en (investigacion|estudio)|no consta"
    r"|no (especificad|asignad|identificad|determinad|informad|definid)[oa]s?|por \w+[ai]r"
    r"|(importados )?indefinid[oa]s?|importados|ignorad[oa]s?|desconhecid[oa]s?|em investigacao"
    r"|nao (informad|identificad|especificad|definid)[oa]s?|sem informacao"
    r"|in fase di definizione.*|sconosciut[oa]|non (not[oa]|definit[oa]|attribuit[oaie])"
    r"|da definire|fuori regione.*|onbekend|niet bekend|okand|ukjent|ukendt|uoplyst|tuntematon"
    r"|nieznan[ye]|brak danych|neznam[yeo]|nezjisteno|neuvedeno|ismeretlen|necunoscut|bilinmiyor"
    r"|bilinmeyen|tidak diketahui|khong ro|chua xac dinh|неизвестно|не указано?|невідомо"
    r"|αγνωστο|不明|不詳|調査中|未知|不详|待明确地区|境外输入|미상|غير معروف"
)
_PLACE_WORD = (
    r"(statewide|county|region|area|assignment|district|state|province|location|residence|address"
    r"|municipality|city|lga|landkreis|kreis|ort|departement|commune|provincia|municipio|comuna"
    r"|comune|gemeente|bairro|cases?)"
)
_UNPLACED = re.compile(
    rf"({_PLACE_WORD} )?({_UNKNOWN})( {_PLACE_WORD})?|(unknown|unassigned|unallocated) .+"
    r"|.+ (unknown|unassigned|unallocated)|out of .+|outside .+|non ?residents?|imported( cases)?"
    r"|overseas|abroad|foreign( residents?)?|ausland|etranger|extranjero|hors .+"
    r"|.*\b(corrections?|correctional|prisons?|cruise ship)\b.*|mdoc|fci|recovered"
    r"|(diamond|grand) princess|ms zaandam|repatriated( travellers)?|(summer|winter) olympics \d+"
)


def is_grand_total(name: str) -> bool:
    """Whether a name says that it totals everything, and not a part such as "North total"."""
    return kind_of(name) == "total" and not re.search(
        r"sub|total[te]? |(?<!grand) total", fold(name)
    )


@lru_cache(maxsize=1 << 14)
def kind_of(name: str) -> Literal["region", "total", "unplaced"]:
    """What a name says of itself."""
    text = fold(name)
    if _UNPLACED.fullmatch(text) or name.strip().upper() in ("N/A", "?"):
        return "unplaced"
    return "total" if _TOTAL.fullmatch(text) else "region"
