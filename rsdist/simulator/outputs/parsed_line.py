"""The value that a rule picks from one line."""

import csv
import re
from copy import copy
from dataclasses import replace

from rsdist.layout.lines import Line, printable
from rsdist.numerals import EXPONENT, EXPONENT_LETTER
from rsdist.simulator.outputs.fields import (
    Token,
    is_label,
    single_field,
    time_field,
    tokenize,
    with_decimal_points,
)
from rsdist.simulator.outputs.labels import runs_into_number
from rsdist.simulator.outputs.rules import OutputRule, Unreadable
from rsdist.timestamps import Clock, stamp_finder

_LEAD_IN = re.compile(r"(?:[\s=:]|\.+(?=[\s=:])|\.{2,}+(?=[-+]|\d+\.\d))*+")  # dots lead the eye to a value
_LIKE_STAMP = re.compile(r"\d+[-/.]\w+[-/.]\d+(?:[T ]+\d+:[\d:.]+(?: ?[AP]M|Z|[-+][\d:]+)?)?|\d+:\d\d[\d:.]*")
_DESCRIBED_FIELDS = 30


class ParsedLine:
    """A line of output, cut into words and fields as one rule asks.

    `value` gives the number that the rule picks. Wherever the line could be read in two ways, it raises Unreadable.
    With `has_label`, the tokens are those after the label. `header` is the label's line, if that lies above.
    """

    def __init__(self, rule: OutputRule, line: Line, *, has_label: bool = False, header: Line | None = None) -> None:
        self.rule, self.line, self.has_label = rule, line, has_label
        self.text = with_decimal_points(line.text) if rule.decimal == "," else line.text
        start = line.start if has_label else 0
        if rule.delimiter:
            self.tokens = _delimited(self.text, start, rule.delimiter, has_label)
        else:
            if has_label and (lead_in := _LEAD_IN.match(self.text, start)):
                start = lead_in.end()
            is_csv = header is not None and _is_csv(header.text, self.text)
            self.tokens = tokenize(self.text, start, commas_separate=is_csv)
        if rule.clock and not rule.delimiter:
            self.tokens = self._with_whole_stamps(copy(rule.clock), start)
        self.fields = [token for token in self.tokens if token.is_field]
        self.word_count = len(self.tokens) - len(self.fields)

    def value(self) -> float:
        token = self.cell()
        if self.rule.clock:  # only the stamps that are taken move the clock on
            token = self._stamp(self.rule.clock)
        if token.value is None:
            name = f'"{printable(token.text, 40)}"' if token.text else self._place()
            raise self.error(f"{name} {token.problem}")
        self.check_is_whole(token)
        return token.value

    def check_is_whole(self, token: Token) -> None:
        if not self.line.has_end and re.fullmatch(r"[^\s,;)]*", self.text[token.end :]):
            raise self.error(f'"{token.text}" may be cut off: the line does not end')

    def cell(self) -> Token:
        """The field that the rule picks, readable or not."""
        if not self.line.has_start and (self.rule.columns or not self.has_label):
            raise self.error("the line is too long to read from its start; give `after`")
        if self.rule.clock:
            return self._stamp(copy(self.rule.clock))
        if self.rule.columns:
            return self._in_columns(*self.rule.columns)
        if self.has_label:
            self._check_label_has_value()
        remaining = self.rule.field or 1
        for token in self._own_tokens():
            remaining -= token.repeat if token.is_field else 0
            if remaining <= 0 or token.hides_count:
                return token
        count = (self.rule.field or 1) - remaining
        where = f'after "{self.rule.after}"' if self.has_label else "on the line"
        raise self.error(f"no {self._place()}: {count or 'no'} number{'' if count == 1 else 's'} {where}")

    def check_against(self, neighbour: "ParsedLine") -> None:
        """Raise Unreadable if a neighbouring row shows that a field is blank, fused with another, or is a word."""
        if self.rule.columns or self.rule.delimiter or self.rule.time or neighbour.word_count:
            return
        if self.word_count:
            words = [token for token in self.tokens if not token.is_field and token.end <= self.cell().start]
            if words and self.tokens[0].is_field and len(self.tokens) == len(neighbour.tokens):
                cause = f'"{printable(words[0].text, 40)}" stands where line {neighbour.line.number} has a number'
                raise self.error(cause)
            return
        ends, model = [token.end for token in self.fields], [token.end for token in neighbour.fields]
        upto = self.rule.field or 1
        is_aligned = len(ends) < len(model) and set(ends) <= set(model) and ends[-1:] == model[-1:]
        if is_aligned and ends[:upto] != model[:upto]:
            cause = f"has fewer numbers than line {neighbour.line.number}: one is blank or two run together"
            raise self.error(f"{cause}; give `columns`")

    def error(self, cause: str) -> Unreadable:
        return Unreadable(cause, self.line, "" if self.rule.time else self._describe_numbers())

    def _describe_numbers(self) -> str:
        """Each number with the `field` that reads it, and with its own label where the rule's does not reach it."""
        reachable = len(self.tokens)
        if self.has_label and self.tokens:
            reachable = len(self._own_tokens()) if self.tokens[0].is_field else 0
        parts, field, label = [], 1, ""
        for index, token in enumerate(self.tokens):
            if not token.is_field:
                if index >= reachable:
                    field, label = 1, f' after "{printable(token.text, 40)}"'
                continue
            place = f"field {field}" if token.repeat == 1 else f"fields {field} to {field + token.repeat - 1}"
            columns = f" (columns {token.start + 1} to {token.end})" if self.rule.columns else ""
            text = printable(token.text, 40)
            parts.append(f"{place}{label} = " + (text if token.value is not None else f'"{text}"') + columns)
            field += token.repeat
            if token.hides_count:
                break
        more = ", ..." if len(parts) > _DESCRIBED_FIELDS else ""
        return ", ".join(parts[:_DESCRIBED_FIELDS]) + more or "no number"

    def _place(self) -> str:
        columns = self.rule.columns
        return f"the field in columns {columns[0]} to {columns[1]}" if columns else f"field {self.rule.field or 1}"

    def _whole_cell(self) -> Token:
        if len(self.tokens) < (self.rule.field or 1):
            raise self.error(f"no {self._place()}: the line has {len(self.tokens)} cells")
        return self.tokens[(self.rule.field or 1) - 1]

    def _stamp(self, clock: Clock) -> Token:
        """The time stamp in the rule's columns or cell, or else the one that `field` counts to among the stamps."""
        text, finder = self.line.text, stamp_finder(clock.pattern)
        if self.rule.columns:
            first, last = self.rule.columns
            return time_field(clock, text[first - 1 : last].strip(), first - 1)
        if self.rule.delimiter:
            cell = self._whole_cell()
            start = max(self.text.find(cell.text, cell.start), cell.start)
            stamp = finder.match(text, start)  # it may go on into the next cell, as a date does into its time
            is_whole = stamp is not None and len(stamp[0]) >= len(cell.text)
            return time_field(clock, stamp[0] if stamp and is_whole else _like_stamp(text, start) or cell.text, start)
        start = self.line.start if self.has_label else 0
        stamps = list(finder.finditer(text, start))
        if len(stamps) >= (self.rule.field or 1):
            stamp = stamps[(self.rule.field or 1) - 1]
            return time_field(clock, stamp[0], stamp.start())
        if not stamps and (near := _LIKE_STAMP.search(text, start)):
            return Token(near[0], *near.span(), problem=clock.explain(near[0]))
        raise self.error(f"no {self._place()}: {len(stamps) or 'no'} time stamps on the line")

    def _with_whole_stamps(self, clock: Clock, start: int) -> list[Token]:
        """The tokens, with one field for each time stamp in place of its pieces."""
        matches = stamp_finder(clock.pattern).finditer(self.line.text, start)
        stamps = [time_field(clock, match[0], match.start()) for match in matches]
        others = [token for token in self.tokens if not any(each.start <= token.start < each.end for each in stamps)]
        return sorted(stamps + others, key=lambda token: token.start)

    def _check_label_has_value(self) -> None:
        label = self.rule.after
        if runs_into_number(self.text, self.line.start):
            raise self.error(f'"{label}" runs into a number, or is part of a longer name; give `columns`')
        if not self.tokens:
            raise self.error(f'no number follows "{label}"; for one further down, give `line`')
        first = self.tokens[0]
        if not first.is_field:
            further = "; for a value further along, add its own label, as in `after: [first, second]`"
            cure = further if self.fields else ""
            raise self.error(f'"{label}" is followed by "{printable(first.text, 40)}", not by a number{cure}')
        if self.text[self.line.start : self.line.start + 1] in "([" and self.text[self.line.start - 1].isalnum():
            raise self.error(f'"{label}" has an index; make that part of `after`')

    def _own_tokens(self) -> list[Token]:
        """What follows `A =` is A's only as far as the next label. After a tag such as ITER, the whole line counts."""
        if self.has_label and re.search("[=:]", self.text[self.line.start - 1 : self.tokens[0].start]):
            for index, token in enumerate(self.tokens):
                if not token.is_field and (is_label(self.text, token) or self.text.startswith(":", token.end)):
                    return self.tokens[:index]
        return self.tokens

    def _in_columns(self, first: int, last: int) -> Token:
        """The field in these columns. It is unreadable if they cut a number."""
        before, inside, after = self.text[: first - 1], self.text[first - 1 : last], self.text[last:]
        token = single_field(inside, first - 1)
        loses_start = re.search(r"(?:-|(?<!\d)\.)\Z", before) and re.match(r"[\d.]", inside)
        loses_end = inside[-1:].strip() and re.match(EXPONENT, after)
        loses_exponent_digit = re.search(rf"{EXPONENT_LETTER}[-+]\d\Z", inside) and after[:1].isdigit()
        loses_fraction = inside.strip().lstrip("+-").isdigit() and inside[-1].isdigit() and after.startswith(".")
        if token.value is not None and (loses_start or loses_end or loses_exponent_digit or loses_fraction):
            return replace(token, value=None, problem=f"is only part of a number: columns {first} to {last} cut it")
        return token


def _like_stamp(text: str, start: int) -> str | None:
    return match[0] if (match := _LIKE_STAMP.match(text, start)) else None


def _is_csv(header: str, line: str) -> bool:
    """A header with as many commas as the line under it shows that these are not decimal commas."""
    return header.count(",") == line.count(",") > 0 and not re.search(r"[;\t]|\d +[-+.\d]", line)


def _delimited(text: str, start: int, delimiter: str, has_label: bool) -> list[Token]:
    """Every cell is a field, whatever it holds."""
    start += has_label and text.startswith('"', start)  # the label's closing quote
    try:
        cells = next(csv.reader([text[start:]], delimiter=delimiter, skipinitialspace=delimiter == " "), [])
    except csv.Error as error:
        return [Token(text[start:], start, len(text), problem=f"cannot be split: {error}", hides_count=True)]
    tokens = []
    for cell in cells:
        start = max(text.find(cell, start), start)
        tokens.append(single_field(cell, start))
        start += len(cell)
    if has_label and tokens:  # what is left of the label's own cell
        rest = tokens[0].text.lstrip('=: "')
        tokens[:1] = [single_field(rest, tokens[0].end - len(rest))] if rest else []
    return tokens
