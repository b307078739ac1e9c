"""Which column holds what."""

from collections.abc import Iterable

from jaxlife.errors import DataError
from jaxlife.io.files.dates import is_date
from jaxlife.io.files.headings import names_column, perhaps_count, plain, role_of
from jaxlife.io.files.numerals import is_number
from jaxlife.io.files.options import COLUMN_OPTIONS, NONE, ReadOptions, spelled
from jaxlife.io.files.sheet import Sheet, is_data
from jaxlife.io.files.states import has_state_words, looks_like_states

_LAYOUTS = ({"time"}, {"lower", "upper"}, {"start", "end"})


def column_named(sheet: Sheet, wanted: str, option: str) -> int:
    """The one column that an option names."""
    exact = [i for i, heading in enumerate(sheet.headings) if plain(wanted) == plain(heading)]
    found = exact or [
        i for i, heading in enumerate(sheet.headings) if names_column(wanted, heading)
    ]
    if len(found) != 1:
        raise DataError(
            f"{spelled(option)} names {wanted!r}, but there "
            f"{'are several such columns' if found else 'is no such column'} "
            f"among {_listed(sheet, range(len(sheet.headings)))}"
        )
    return found[0]


def find_layout(sheet: Sheet, options: ReadOptions, taken: set[int]) -> dict[str, int]:
    """Columns by their role. What could be read in two ways is refused."""
    given = {role: name for role in COLUMN_OPTIONS if (name := getattr(options, role)) is not None}
    layout = {
        role: column_named(sheet, name, role) for role, name in given.items() if plain(name) != NONE
    }
    if len(set(layout.values())) < len(layout):
        raise DataError("two options name the same column")
    spare = [i for i in range(len(sheet.headings)) if i not in {*layout.values(), *taken}]
    filled = [i for i in spare if any(cell != "" for cell in sheet.columns[i])]
    candidates: dict[str, list[int]] = {}
    for column in spare:
        if (
            (role := _role(sheet, column))
            and role not in given
            and (column in filled or role in ("lower", "upper", "end", "state"))
        ):
            candidates.setdefault(role, []).append(column)
    chosen = _choose_layout(sheet, layout, candidates, filled)
    for role in sorted({*chosen, "state", "count", "entry"} & candidates.keys()):
        if len(candidates[role]) > 1:
            # A heading such as "result" over free text does not rival a real column.
            fitting = [c for c in candidates[role] if _could_be(role, sheet, c)]
            candidates[role] = fitting or candidates[role]
        if len(candidates[role]) > 1:
            raise DataError(
                f"{_listed(sheet, candidates[role])} could each be the {role}; choose "
                f"with {spelled(role)}"
            )
        layout[role] = candidates[role][0]
    _refuse_overlooked(sheet, [i for i in filled if i not in layout.values()], {*layout, *given})
    return layout


def _role(sheet: Sheet, column: int) -> str | None:
    role = role_of(sheet.headings[column])
    if role == "time" and is_date(_first(sheet, column)):
        return (
            "end"
            if role_of(plain(sheet.headings[column]).replace("time", "date")) == "end"
            else None
        )
    return "state" if role in ("failed", "censored") else role


def _could_be(role: str, sheet: Sheet, column: int) -> bool:
    if role == "state":
        return is_data(_first(sheet, column)) or has_state_words(sheet.columns[column])
    return is_data(_first(sheet, column))


def _choose_layout(
    sheet: Sheet, named: dict[str, int], candidates: dict[str, list[int]], filled: list[int]
) -> set[str]:
    possible = [roles for roles in _LAYOUTS if roles <= {*named, *candidates}]
    asked = [roles for roles in _LAYOUTS if roles & named.keys()]
    if len(asked) > 1:
        raise DataError("name either the time, or lower and upper bounds, or start and end dates")
    if asked:
        if asked[0] not in possible:
            raise DataError(f"give {' and '.join(map(spelled, sorted(asked[0])))}")
        return asked[0]
    if possible[:2] == list(_LAYOUTS[:2]):
        raise DataError(
            f"there are both times and bounds; choose with {spelled('time')} or {spelled('lower')}"
        )
    if possible == [_LAYOUTS[2]] and is_number(_first(sheet, candidates["start"][0])):
        raise DataError(
            f"{_listed(sheet, candidates['start'] + candidates['end'])} hold numbers, not "
            "dates; say whether "
            f"they are {spelled('lower')} and {spelled('upper')}, or {spelled('entry')} "
            f"and {spelled('time')}"
        )
    if possible:
        return possible[0]
    known = {column for columns in candidates.values() for column in columns}
    unknown = [column for column in filled if column not in known]
    if len(unknown) == 1 and candidates.keys() <= {"state", "count"}:
        cells = sheet.columns[unknown[0]]
        # A lone column under any heading is the time, unless it only numbers the rows.
        numbers_rows = all(plain(cell) == str(i) for i, cell in enumerate(cells[:9], 1))
        if len(filled) == 1 or not numbers_rows:
            candidates["time"] = unknown
            return _LAYOUTS[0]
    raise DataError(
        f"no column of times among {_listed(sheet, range(len(sheet.headings)))}; name it "
        f"with {spelled('time')}"
    )


def _refuse_overlooked(sheet: Sheet, unused: list[int], settled: set[str]) -> None:
    """Passing over a column of states, counts or entry ages would change the answer unseen."""
    for column in unused:
        heading, numeric = sheet.headings[column], is_number(_first(sheet, column))
        suspicions = {
            "state": not settled & {"state", "upper"} and looks_like_states(sheet.columns[column]),
            "count": numeric and perhaps_count(heading),
            "entry": numeric and role_of(heading) == "start",
        }
        for role, suspected in suspicions.items():
            if suspected and role not in settled:
                raise DataError(
                    f"{heading!r} may hold the {role}; name it with {spelled(role)}, or "
                    f"give {NONE!r} there to leave it out"
                )


def _first(sheet: Sheet, column: int) -> object:
    return next((cell for cell in sheet.columns[column] if cell != ""), "")


def _listed(sheet: Sheet, columns: Iterable[int]) -> str:
    return ", ".join(repr(sheet.headings[column][:40]) for column in list(columns)[:12])
