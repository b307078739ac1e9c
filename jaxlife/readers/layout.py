"""Which column holds what."""

from collections.abc import Iterable

from jaxlife.errors import DataError
from jaxlife.readers.candidates import (
    are_calendar_years,
    are_codes,
    are_settings,
    could_be_times,
    dates_among,
    numbers_rows,
    rivals_of_time,
    role_choices,
    state_choices,
    time_choices,
)
from jaxlife.readers.cells import Cells
from jaxlife.readers.conditions import names_survivors
from jaxlife.readers.dates import day_of
from jaxlife.readers.durations import seconds_in
from jaxlife.readers.headings import (
    bare,
    hints_at_state,
    is_bare_unit,
    is_weak_time,
    names_column,
    names_condition,
    names_units,
    plain,
    role_of,
    unit_in,
)
from jaxlife.readers.moments import is_date
from jaxlife.readers.numerals import is_number
from jaxlife.readers.options import COLUMN_OPTIONS, NONE, ReadOptions, spelled
from jaxlife.readers.questions import Choice, UnsettledError
from jaxlife.readers.sheet import NO_HEADER, Sheet, by_place, is_data
from jaxlife.readers.states import has_state_words, looks_like_states, says_both_fates

#: Columns by their role.
Layout = dict[str, int]
_Candidates = dict[str, list[int]]
_TIME, _BOUNDS, _DATES = {"time"}, {"lower", "upper"}, {"start", "end"}
_TALLIES = {"failures", "suspensions"}


def column_named(sheet: Sheet, wanted: str, option: str) -> int:
    """The one column that an option names."""
    exact = [i for i, heading in enumerate(sheet.headings) if plain(wanted) == plain(heading)]
    found = exact or [
        i
        for i, heading in enumerate(sheet.headings)
        if names_column(wanted, heading) or plain(wanted) == by_place(i)
    ]
    if len(found) != 1:
        single = option in (*COLUMN_OPTIONS, "mode", "subject")
        raise UnsettledError(
            f"{spelled(option)} names {wanted!r}, but there "
            f"{'are several such columns' if found else 'is no such column'} "
            f"among {_listed(sheet, range(len(sheet.headings)))}",
            role_choices(sheet, option, found or range(len(sheet.headings))[:60]) if single else (),
        )
    return found[0]


def find_layout(sheet: Sheet, options: ReadOptions, taken: set[int], labels: set[int]) -> Layout:
    """What could be read in two ways is refused. ``labels`` are taken, but may be states too."""
    given = {role: name for role in COLUMN_OPTIONS if (name := getattr(options, role)) is not None}
    layout = {
        role: column_named(sheet, name, role) for role, name in given.items() if plain(name) != NONE
    }
    if len(set(layout.values())) < len(layout):
        raise DataError("two options name the same column")
    used = {*layout.values(), *taken}
    spare = [i for i in range(len(sheet.headings)) if i not in used]
    filled = {i for i in spare if sheet.columns[i].first != ""}
    candidates: _Candidates = {}
    for column in spare:
        role = _role(sheet, column)
        if (
            role
            and role not in given
            and (column in filled or role in ("lower", "upper", "end", "state", "suspensions"))
        ):
            candidates.setdefault(role, []).append(column)
        elif role == "count" and role not in given:
            raise UnsettledError(
                f"{sheet.headings[column]!r} is empty, so the numbers of units are not known; fill "
                f"it in, or give {NONE!r} as {spelled('count')}",
                [Choice("each row is one unit", {"count": NONE})],
            )
    if "state" not in given:
        _find_tallies(sheet, layout, candidates)
        _find_state_among(sheet, sorted(labels - {*layout.values()}), layout, candidates)
    if not layout.keys() & {"time", *_TALLIES} and not candidates.keys() & {"time", "upper", "end"}:
        # Alone, a column of failures holds their times.
        alone = [
            c
            for c in candidates.get("failures", ())
            if bare(sheet.headings[c]).startswith("failure")
        ]
        candidates |= {"time": alone} if alone else {}
    chosen = _choose_layout(sheet, layout, candidates, sorted(filled))
    if "time" in chosen and "time" not in layout:
        candidates["time"] = _plain_times(sheet, candidates, sorted(filled))
    tallied = bool(_TALLIES & layout.keys())
    others = set() if "shipped" in chosen else {"entry"} if tallied else {"state", "count", "entry"}
    for role in sorted({*chosen, *others} & candidates.keys()):
        # A heading such as "result" over free text does not rival a real column.
        fitting = [c for c in candidates[role] if _could_be(role, sheet.columns[c])]
        if len(rivals := fitting or candidates[role]) > 1:
            unused = [column for column in sorted(filled) if column not in layout.values()]
            ways = {"time": time_choices, "state": state_choices}.get(role)
            raise UnsettledError(
                f"{_listed(sheet, rivals)} could each be the {role}; choose with {spelled(role)}",
                ways(sheet, unused) if ways else role_choices(sheet, role, rivals),
            )
        layout[role] = rivals[0]
    if options.mode is None and len(modes := candidates.get("mode", [])) == 1:
        known = "state" in layout or "upper" in layout
        if known or (
            "state" not in given and not tallied and names_survivors(sheet.columns[modes[0]])
        ):
            layout["mode"] = modes[0]
    return layout


def _find_state_among(
    sheet: Sheet, labels: list[int], layout: Layout, candidates: _Candidates
) -> None:
    """To keep a column as a covariate, or to group by it, does not make its survivors failures."""
    own = [c for c in candidates.get("state", ()) if _could_be("state", sheet.columns[c])]
    if own or (layout.keys() | candidates.keys()) & {"upper", *_TALLIES}:
        return
    found = []
    for column in labels:
        heading, cells = sheet.headings[column], sheet.columns[column]
        headed = _role(sheet, column) == "state" and bare(heading) not in ("c", "e", "condition")
        coded = looks_like_states(cells) or (are_codes(cells) and is_number(cells.first))
        if says_both_fates(cells) or (coded and (headed or hints_at_state(heading))):
            found.append(column)
    if found:
        candidates["state"] = found


def _plain_times(sheet: Sheet, candidates: _Candidates, filled: list[int]) -> list[int]:
    """A heading such as T, age or year gives the time only if no other column could be it."""
    headed = candidates["time"]
    weak = [c for c in headed if is_weak_time(sheet.headings[c]) or _is_year(sheet, c)]
    if strong := [column for column in headed if column not in weak]:
        sure = not any(is_bare_unit(sheet.headings[column]) for column in strong)
        doubtful = [
            c for c in weak if not (sure or are_settings(sheet.columns[c]) or _is_year(sheet, c))
        ]
        return sorted(strong + doubtful)
    known = {c for role in ("state", "count", "entry", "time") for c in candidates.get(role, ())}
    others = [column for column in filled if column not in known]
    dates = dates_among(sheet, others)
    if rivals := rivals_of_time(sheet, others) + dates * (len(dates) > 1):
        cause = f"{_listed(sheet, sorted(weak + rivals))} could each give the time"
    elif len(weak) == 1 and _is_year(sheet, weak[0]):
        cause = f"{_listed(sheet, weak)} holds years of the calendar, which are no ages"
    else:
        return weak
    raise UnsettledError(f"{cause}; choose with {spelled('time')}", time_choices(sheet, filled))


def _is_year(sheet: Sheet, column: int) -> bool:
    timed = unit_in(sheet.headings[column]) not in (None, "years")
    weak = is_weak_time(sheet.headings[column])
    return weak and not timed and are_calendar_years(sheet.columns[column])


def _role(sheet: Sheet, column: int) -> str | None:
    role, first = role_of(sheet.headings[column]), sheet.columns[column].first
    if role == "time" and is_date(first):
        return "end" if _ends(sheet.headings[column]) else None
    if role == "mode" and (is_data(first) or sheet.columns[column].sparse):
        return None
    return "state" if role in ("failed", "censored") else role


def _ends(heading: str) -> bool:
    return role_of(plain(heading).replace("time", "date")) == "end"


def _could_be(role: str, cells: Cells) -> bool:
    return is_data(cells.first) or (role == "state" and has_state_words(cells))


def _find_tallies(sheet: Sheet, layout: Layout, candidates: _Candidates) -> None:
    """A column for failures beside one for suspensions, with their times or their numbers."""
    found = {role: [*candidates.get(role, ())] for role in _TALLIES}
    for column in candidates.get("state", ()):
        if role := {"failed": "failures", "censored": "suspensions"}.get(
            role_of(sheet.headings[column]) or ""
        ):
            found[role].append(column)
        else:
            return
    found = {role: [layout[role]] if role in layout else each for role, each in found.items()}
    columns = [sheet.columns[column] for each in found.values() for column in each]
    counted = bool({*layout, *candidates} & {"time", "upper"})

    def fits(cells: Cells) -> bool:
        numeric = is_number(cells.first) or seconds_in(cells.first) is not None
        return cells.first == "" or (numeric and (counted or not looks_like_states(cells)))

    if all(len(each) == 1 for each in found.values()) and all(map(fits, columns)):
        layout |= {role: each[0] for role, each in found.items()}
        candidates.pop("state", None)


def _choose_layout(
    sheet: Sheet, named: Layout, candidates: _Candidates, filled: list[int]
) -> set[str]:
    """The roles that give the times."""
    present = {*named, *candidates}
    if "shipped" in named or _is_chart(sheet, present, candidates):
        return {"shipped"}
    # Beside a state and its time, a lower bound is the last inspection that the unit passed.
    inspected = {"time", "lower"} <= present and "upper" not in present
    if inspected and ("lower" in named or "state" in present) and not _DATES & named.keys():
        return {"time", "lower"}
    possible = [roles for roles in (_TIME, _BOUNDS, _DATES) if roles <= present]
    asked = [roles for roles in (_TIME, _BOUNDS, _DATES) if roles & named.keys()]
    if len(asked) > 1:
        raise DataError("name either the time, or lower and upper bounds, or start and end dates")
    if asked:
        if asked[0] not in possible:
            (missing,) = asked[0] - present
            raise UnsettledError(
                f"give {' and '.join(map(spelled, sorted(asked[0])))}",
                role_choices(sheet, missing, filled),
            )
        return asked[0]
    if possible[:2] == [_TIME, _BOUNDS]:
        bounds = {role: sheet.name_of(candidates[role][0]) for role in ("lower", "upper")}
        raise UnsettledError(
            f"there are both times and bounds; choose with {spelled('time')} or {spelled('lower')}",
            [Choice("the bounds hold", bounds), *role_choices(sheet, "time", candidates["time"])],
        )
    ends = [c for c in candidates.get("time", ()) if _ends(sheet.headings[c])]
    if len(ends) == 1 or possible == [_DATES]:
        ends = ends or candidates["end"]
        for start in candidates.get("start", [])[:1]:
            if not is_date(sheet.columns[start].first) and is_number(
                sheet.columns[ends[0]].first or 0
            ):
                return _numbered_span(sheet, start, ends[0], present, candidates)
    if possible or _TALLIES & named.keys():
        return possible[0] if possible else set()
    return _lone_time(sheet, candidates, filled)


def _is_chart(sheet: Sheet, present: set[str], candidates: _Candidates) -> bool:
    """Whether shipments are counted, and nothing but their periods looks like a lifetime."""
    if "shipped" not in candidates or present & {"upper", "state", *_TALLIES}:
        return False
    shipped = candidates["shipped"][0]
    periods = ("days", "weeks", "months", "years")
    labelled = all(
        c < shipped and unit_in(sheet.headings[c]) in periods for c in candidates.get("time", ())
    )
    beside = sheet.columns[shipped : shipped + 2]
    return labelled and len(beside) == 2 and all(is_number(cells.first) for cells in beside)


def _numbered_span(
    sheet: Sheet, start: int, end: int, present: set[str], candidates: _Candidates
) -> set[str]:
    """Numbers under "start" and "end" can be bounds, ages at entry and exit, or days."""
    first, last = sheet.columns[start], sheet.columns[end]
    days = all(cell == "" or day_of(cell) for cell in (*first.distinct, *last.distinct))
    if days and not bare(sheet.headings[start]).startswith(("start", "from")):
        candidates["end"] = [end]
        return _DATES
    if "state" not in present and (
        "*" in {*first.distinct, *last.distinct} or (first.has_empty and not days)
    ):
        candidates |= {"lower": [start], "upper": [end]}
        return _BOUNDS
    names = sheet.name_of(start), sheet.name_of(end)
    ways = {
        ("lower", "upper"): "each unit failed between them",
        ("entry", "time"): "each was watched from the first age to the second",
    } | ({("start", "end"): "they are a spreadsheet's days"} if days else {})
    raise UnsettledError(
        f"{_listed(sheet, [start, end])} hold numbers, not dates. If each unit failed between "
        "them, "
        f"name them with {spelled('lower')} and {spelled('upper')}. If it was watched from the "
        f"first age to the second, with {spelled('entry')} and {spelled('time')}"
        + f". If they are a spreadsheet's days, with {spelled('start')} and {spelled('end')}"
        * days,
        [Choice(when, dict(zip(roles, names, strict=True))) for roles, when in ways.items()],
    )


def _lone_time(sheet: Sheet, candidates: _Candidates, filled: list[int]) -> set[str]:
    """A lone column under any heading is the time, unless it names or numbers the units."""
    known = {column for columns in candidates.values() for column in columns}
    unknown = [c for c in filled if c not in known]
    if len(filled) > 1:
        unknown = [
            c for c in unknown if sheet.headings[c] != "" or not numbers_rows(sheet.columns[c])
        ]
    if len(unknown) > 1 and not dates_among(sheet, unknown):
        unknown = [column for column in unknown if could_be_times(sheet.columns[column])]
    headless = NO_HEADER in sheet.notes
    if headless or not candidates.keys() <= {"state", "count", "mode"}:
        unknown = []
    if len(unknown) == 1 and not is_date((cells := sheet.columns[unknown[0]]).first):
        heading = sheet.headings[unknown[0]]
        if len(filled) == 1 or not (
            numbers_rows(cells) or names_units(heading) or names_condition(heading)
        ):
            candidates["time"] = unknown
            return _TIME
    dated = dates_among(sheet, filled[:200])
    advice = f"name it with {spelled('time')}"
    if len(dated) > 1:
        advice = (
            f"for ages between dates in {_listed(sheet, dated)}, give {spelled('start')} and "
            f"{spelled('end')}"
        )
    cause = f"no column of times among {_listed(sheet, range(len(sheet.headings)))}"
    if headless:
        cause = "there is no header, so add one such as time,failed, or say which is the time"
    raise UnsettledError(f"{cause}; {advice}", time_choices(sheet, filled))


def _listed(sheet: Sheet, columns: Iterable[int]) -> str:
    return ", ".join(repr(sheet.headings[column][:40]) for column in list(columns)[:12])
