"""Text as programs and people lay it out, made into a plain table. Every line keeps its number."""

import itertools
import re

from jaxlife.readers.numerals import is_number
from jaxlife.readers.sheet import HEADER_SEARCH, is_units_row

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_RULE = re.compile(r"(?<![^\r\n])[-+|:,; \t]*(?:-{3}|={3}|_{3}|```\w*)[-=_+|:,; \t]*(?![^\r\n])")
_WORD = re.compile(r'"[^"]*"|\S+')
# So many rows show how a table is parted.
_SAMPLE = 20


def tidied(text: str) -> str:
    """Without rules or the notes above a ruled header, and with a heading over each column."""
    lines = [match[0] for match in itertools.islice(_LINE.finditer(text), 2 * HEADER_SEARCH)]
    rest = text[sum(map(len, lines)) :]
    _blank_notes(lines)
    lines = [_RULE.sub("", line) for line in lines]
    if any(3 * mark in rest for mark in "-=_`"):
        rest = _RULE.sub("", rest)
    filled = [place for place, line in enumerate(lines) if line.strip()]
    first = next((i for i in range(len(filled)) if _starts_table(lines, filled[i:])), 0)
    if not first:
        return "".join(lines) + rest
    rows = [lines[place].rstrip("\r\n") for place in filled[first : first + _SAMPLE]]
    above = filled[max(first - 2, 0) : first]
    if not is_units_row(_WORD.findall(lines[above[-1]])):
        above = above[-1:]
    if _mixes_blanks(rows):
        return ("".join(lines) + rest).replace("\t", " ")
    for place in above:
        header = lines[place].rstrip("\r\n")
        lines[place] = _fitted(header, rows) + lines[place][len(header) :]
    return "".join(lines) + rest


def _holds_number(line: str) -> bool:
    return any(is_number(word.strip('"+')) for word in re.split(r"[\s,;|]+", line))


def _starts_table(lines: list[str], places: list[int]) -> bool:
    """Whether the next few lines have numbers, and as many cells as each other."""
    rows = [lines[place] for place in places[:3]]
    if not all(map(_holds_number, rows)):
        return False
    parted = (len({row.count(mark) for row in rows}) == 1 and mark in rows[0] for mark in "\t,;|")
    return any(parted) or len({len(_WORD.findall(row)) for row in rows}) == 1


def _blank_notes(lines: list[str]) -> None:
    """Above a rule that stands on a table is its header, and whatever is higher up is a note."""
    filled = [place for place, line in enumerate(lines) if line.strip()]
    for i, place in enumerate(filled):
        below = [each for each in filled[i + 1 : i + 5] if not _RULE.match(lines[each])]
        if not (i and _RULE.match(lines[place]) and filled[i + 1 : i + 2] == below[:1] != []):
            continue
        header = _WORD.findall(lines[filled[i - 1]])
        if _starts_table(lines, below) and not any(map(is_number, header)):
            notes = filled[: max(i - 1 - is_units_row(header), 0)]
            # Rows of data above it are left for the reader to refuse.
            if not any(all(map(is_number, re.split(r"[\s,;]+", lines[n].strip()))) for n in notes):
                for note in notes:
                    lines[note] = lines[note][len(lines[note].rstrip("\r\n")) :]
            return
        if _starts_table(lines, below):
            return


def _mixes_blanks(rows: list[str]) -> bool:
    """Whether some rows are parted by tabs and some by spaces, into equally many values."""
    tabbed = {"\t" in row.strip() for row in rows}
    widths = {len(_WORD.findall(row)) for row in rows}
    return len(tabbed) == 2 and len(widths) == 1 and not re.search("[,;|]", "".join(rows))


def _fitted(header: str, rows: list[str]) -> str:
    """The header parted as the rows are, with an empty heading over R's names of rows."""
    mark = next((mark for mark in "\t;|," if all(mark in row.strip() for row in rows)), " ")
    if mark == "," and "," not in header:
        # Those are decimal commas.
        mark = " "
    cells = [_cells(row, mark) for row in rows]
    if len(widths := {len(each) for each in cells}) > 1 or (width := widths.pop()) == 1:
        return header
    readings = [_cells(header, mark)]
    if mark in " \t":
        readings += [re.split(r"\s{2,}|\t", header.strip()), _WORD.findall(header)]
        readings.append(re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", header))
    if len(readings[0]) == width and (mark != " " or "\t" not in header):
        return header
    named = _names_rows([each[0] for each in cells])
    for missing in range(1 + named):
        for headings in readings:
            if len(headings) + missing == width:
                quoted = (each if each.startswith('"') else _quoted(each) for each in headings)
                return mark.join(['""'] * missing + [*quoted])
    return header


def _quoted(heading: str) -> str:
    return '"' + heading.replace('"', '""') + '"'


def _cells(line: str, mark: str) -> list[str]:
    if mark == " ":
        return _WORD.findall(line)
    return re.findall(rf'(?:^|[{mark}])( *"[^"]*" *|[^{mark}]*)', line)


def _names_rows(firsts: list[str]) -> bool:
    """R quotes them unless told not to, and by default they count from 1."""
    quoted = all(first.startswith('"') for first in firsts) and len({*firsts}) == len(firsts)
    return quoted or (len(firsts) > 2 and firsts == [str(i + 1) for i in range(len(firsts))])
