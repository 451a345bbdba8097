"""The labels with which people and programs mark a row as a summary of others: Total, Mean, Std and their like."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import fmean, median, pstdev, pvariance, stdev, variance


@dataclass(frozen=True)
class Statistic:
    """What a summary may be. Its labels are patterns for text in lower case, without accents or punctuation."""

    formulas: tuple[Callable[[Sequence[float]], float], ...]
    clear: str = ""
    unclear: str = ""  # labels that may well name something else, as Max and SD do


@dataclass(frozen=True)
class SummaryLabel:
    statistic: Statistic
    is_whole: bool  # False: it is one word of a longer text, as in "Total flow"
    is_clear: bool


_STATISTICS = (
    Statistic(
        (math.fsum,),
        clear="(?:sub ?)?tota(?:ls?|les?|al|lt|ux|is)|sums?|(?:zwischen|gesamt)?summe|gesamt|insgesamt|somme"
        "|summ?a|somm?a|razem|celkem|toplam|yhteensa|итого|всего|сумма|合計|合计|总计|總計|総計|小計|小计|합계|∑",
        unclear="tot|som|overall",
    ),
    Statistic(
        (fmean,),
        clear="means?|averages?|avg|mittel(?:wert)?|durchschnitt|moyenne|promedio|gemiddelde?|medel(?:varde)?"
        "|gennemsnit|gjennomsnitt|keskiarvo|srednia|prumer|ortalama|среднее|平均[値值]?|均值|평균",
        unclear="media|ave?|moy|mw|ø",
    ),
    Statistic((median,), clear="median[ae]?|mediaan|медиана|中央値|中位数"),
    Statistic(
        (stdev, pstdev),
        clear="std|(?:st|std|standard) ?dev(?:iation)?(?: ?[sp])?|standardabweichung|st(?:d )?abw|ecart ?type"
        "|desviacion (?:estandar|tipica)|desvest|desvio padrao|deviazione standard|dev st|odchylenie standardowe"
        "|standaard(?:afwijking|deviatie)|стандартное отклонение|標準偏差|标准差|標準差|표준 ?편차",
        unclear="s ?d|sigma|\u03c3",
    ),
    Statistic((variance, pvariance), clear="variance|varianza?", unclear="var"),
    Statistic((lambda v: stdev(v) / math.sqrt(len(v)),), clear="(?:std|standard) ?err(?:or)?", unclear="s ?e|sem"),
    Statistic((min,), unclear="min(?:imum|imal|imo)?|lowest|мин(?:имум)?|最小[値值]?|최소값?"),
    Statistic((max,), unclear="ma(?:x|ks)(?:imum|imal|imo)?|massimo|highest|макс(?:имум)?|最大[値值]?|최대값?"),
    Statistic((lambda v: max(v) - min(v),), unclear="range"),
    Statistic((len,), unclear="count|anzahl"),
)
_WORD = re.compile(r"[^\W_]+|∑")
_REMARK = re.compile(r"(?<=\w) *[(\[].*")  # as in "Mean (n = 3)"
_QUALIFIERS = re.compile(r"^(?:grand|overall|column|arithmetic|weighted) | (?:values?|general|of all)$")
_MAX_LENGTH = 60


def summary_label(text: str) -> SummaryLabel | None:
    """What the text of a cell says about its row, if it has such a word."""
    if len(text) > _MAX_LENGTH or text.lstrip("+-.")[:1].isdigit():  # a number, a date, or "10 min"
        return None
    return _label(text)


def is_total(text: str) -> bool:
    label = summary_label(text)
    return label is not None and label.statistic is _STATISTICS[0]


@lru_cache(maxsize=4096)
def _label(text: str) -> SummaryLabel | None:
    letters = text.casefold()
    if not letters.isascii():
        unaccented = "".join(c for c in unicodedata.normalize("NFKD", letters) if not unicodedata.combining(c))
        letters = unicodedata.normalize("NFC", unaccented)
    words = _WORD.findall(_REMARK.sub("", letters))
    whole = _QUALIFIERS.sub("", " ".join(words))
    for part in filter(None, (whole, *words)):
        for statistic in _STATISTICS:
            is_clear = re.fullmatch(statistic.clear, part) is not None
            if is_clear or re.fullmatch(statistic.unclear, part):
                return SummaryLabel(statistic, is_whole=part == whole, is_clear=is_clear and part == whole)
    return None
