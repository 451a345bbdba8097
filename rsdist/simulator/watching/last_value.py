"""The last whole value that an output rule finds in a growing file."""

import io
import math
import re
from dataclasses import replace

from rsdist.simulator.outputs.fields import NOT_A_NUMBER
from rsdist.simulator.outputs.labels import label_hits
from rsdist.simulator.outputs.readers import read_output
from rsdist.simulator.outputs.rules import Absent, Found, OutputRule, Unreadable
from rsdist.simulator.outputs.text import TextFile
from rsdist.simulator.watching.growing_file import Chunk

_CARRIED_LINES = (
    20  # of one chunk, for the next: a label may lie above its value, and a row is checked by its neighbours
)


class LastValue:
    """Applies one rule to each chunk of its file, with the header of its table and the last lines before the chunk."""

    def __init__(self, rule: OutputRule) -> None:
        self._rule = rule
        self.value: float | None = None  # NaN where the simulator printed that, an infinity or asterisks
        self.problem = ""  # why there is none so far
        self._carried = b""

    def take(self, chunk: Chunk) -> None:
        rule = self._rule
        needs_whole_file = rule.json is not None or (rule.line is not None and rule.after is None)
        if needs_whole_file and not chunk.starts_file:
            return
        text = chunk.lines + chunk.rest if rule.json is not None else chunk.lines
        text = text.decode(rule.encoding, "replace").encode() if rule.encoding else text
        text = text if chunk.starts_file else self._carried + text
        file = TextFile(io.BytesIO(text))
        found = self._read(file)
        if found:
            self.value = found.value[-1] if isinstance(found.value, list) else found.value
        count = _CARRIED_LINES + (rule.line or 0)
        if rule.column is None:
            self._carried = b"".join(text[-1000 * count :].splitlines(keepends=True)[-count:])
        else:
            self._carried = self._header_and_last_rows(text, file, found)

    def _read(self, file: TextFile) -> Found | None:
        rule = self._rule
        # The value below the last label may not have been written yet.
        for each in (rule, replace(rule, occurrence=-2)) if rule.after and (rule.line or rule.column) else (rule,):
            try:
                return read_output(each, file)
            except Absent as error:
                self.problem = self.problem or str(error)
            except Unreadable as error:
                if error.line and _has_no_number(rule, error.line.text[error.line.start :]):
                    return Found(math.nan, error.line)
                self.problem = str(error)
                return None
        return None

    def _header_and_last_rows(self, text: bytes, file: TextFile, found: Found | None) -> bytes:
        """Only the last lines, if the table ended long before them: other numbers must not be taken for its rows."""
        lines = text.splitlines(keepends=True)
        tail = max(len(lines) - _CARRIED_LINES, 0)
        if found is None or found.line is None or not isinstance(found.value, list):
            return b"".join(lines[tail:])
        first_row = found.line.number - 1
        if first_row + len(found.value) < tail:
            return b"".join(lines[tail:])
        if self._rule.header is not None:  # it counts from the top of the file
            return b"".join(lines[: min(first_row, tail)] + lines[tail:])
        hit = next(label_hits(file, self._rule.after or "", backward=True), None) if self._rule.after else None
        top = min(first_row - _CARRIED_LINES, file.line_at(hit.start).number - 1 if hit else first_row)
        return b"".join(lines[max(top, 0) : min(first_row, tail)] + lines[tail:])


def _has_no_number(rule: OutputRule, text: str) -> bool:
    """Whether a line that could not be read has NaN or the like. Asterisks count only right after a label."""
    found = re.search(rf"(?<![\w.])(?:{NOT_A_NUMBER})", text)
    return found is not None and ("*" not in found[0] or (rule.after is not None and not text[: found.start()].strip()))
