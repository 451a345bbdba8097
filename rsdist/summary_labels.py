"""The labels with which people and programs mark a row as a summary of others: Total, Mean, Std and their like."""

import re
import unicodedata
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache


class Statistic(Enum):
    SUM = auto()
    MEAN = auto()
    MEDIAN = auto()
    DEVIATION = auto()
    VARIANCE = auto()
    STANDARD_ERROR = auto()
    MIN = auto()
    MAX = auto()
    RANGE = auto()
    COUNT = auto()


@dataclass(frozen=True)
class SummaryLabel:
    statistic: Statistic
    is_whole: bool  # False: it is one word of a longer text, as in "Total flow"
    is_clear: bool  # False: it may well name something else, as Max and SD do


# Patterns for text in lower case, without accents or punctuation.
_CLEAR = {
    Statistic.SUM: "(?:sub ?)?tota(?:ls?|les?|al|lt|ux|is)|sums?|(?:zwischen|gesamt)?summe|gesamt|insgesamt|somme"
    "|summ?a|somm?a|razem|celkem|toplam|yhteensa|итого|всего|сумма|合計|合计|总计|總計|総計|小計|小计|합계|∑",
    Statistic.MEAN: "means?|averages?|avg|mittel(?:wert)?|durchschnitt|moyenne|promedio|gemiddelde?|medel(?:varde)?"
    "|gennemsnit|gjennomsnitt|keskiarvo|srednia|prumer|ortalama|среднее|平均[値值]?|均值|평균",
    Statistic.MEDIAN: "median[ae]?|mediaan|медиана|中央値|中位数",
    Statistic.DEVIATION: "std|(?:st|std|standard) ?dev(?:iation)?(?: ?[sp])?|standardabweichung|st(?:d )?abw"
    "|ecart ?type|desviacion (?:estandar|tipica)|desvest|desvio padrao|deviazione standard|dev st"
    "|standaard(?:afwijking|deviatie)|odchylenie standardowe|стандартное отклонение|標準偏差|标准差|標準差|표준 ?편차",
    Statistic.VARIANCE: "variance|varianza?",
    Statistic.STANDARD_ERROR: "(?:std|standard) ?err(?:or)?",
}
_UNCLEAR = {
    Statistic.SUM: "tot|som|overall",
    Statistic.MEAN: "media|ave?|moy|mw|ø",
    Statistic.DEVIATION: "s ?d|sigma|\u03c3",
    Statistic.VARIANCE: "var",
    Statistic.STANDARD_ERROR: "s ?e|sem",
    Statistic.MIN: "min(?:imum|imal|imo)?|lowest|мин(?:имум)?|最小[値值]?|최소값?",
    Statistic.MAX: "ma(?:x|ks)(?:imum|imal|imo)?|massimo|highest|макс(?:имум)?|最大[値值]?|최대값?",
    Statistic.RANGE: "range",
    Statistic.COUNT: "count|anzahl",
}
_ANY_LABEL = re.compile("|".join([*_CLEAR.values(), *_UNCLEAR.values()]))
_WORD = re.compile(r"[^\W_]+|∑")
_REMARK = re.compile(r"(?<=\w) *[(\[].*")  # as in "Mean (n = 3)"
_QUALIFIERS = re.compile(r"^(?:grand|overall|column|arithmetic|weighted) | (?:values?|general|of all)$")
_MAX_LENGTH = 60


def summary_label(text: str) -> SummaryLabel | None:
    """What the text of a cell says about its row, if it has such a word."""
    if len(text) > _MAX_LENGTH or text.lstrip("+-.")[:1].isdigit():  # a number, a date, or "10 min"
        return None
    return _label(text)


@lru_cache(maxsize=4096)
def _label(text: str) -> SummaryLabel | None:
    letters = text.casefold()
    if not letters.isascii():
        unaccented = "".join(c for c in unicodedata.normalize("NFKD", letters) if not unicodedata.combining(c))
        letters = unicodedata.normalize("NFC", unaccented)
    words = _WORD.findall(_REMARK.sub("", letters))
    whole = _QUALIFIERS.sub("", " ".join(words))
    found = next(filter(_ANY_LABEL.fullmatch, (whole, *words)), None)
    if found is None:
        return None
    statistic = next(key for key, pattern in (*_CLEAR.items(), *_UNCLEAR.items()) if re.fullmatch(pattern, found))
    is_clear = any(re.fullmatch(pattern, whole) for pattern in _CLEAR.values())
    return SummaryLabel(statistic, is_whole=found == whole, is_clear=is_clear)
