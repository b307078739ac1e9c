"""What a column's heading says about its contents."""

import functools
import re
import unicodedata

_UNITS = (
    "s|sec|secs|seconds|min|mins|minutes|h|hr|hrs|hour|hours|d|day|days|week|weeks|month|months|"
    "year|years|cycle|cycles|km|mile|miles|revolutions"
)
_TIME = "times?|t|life|lifetimes?|life time|age|duration|mileage|odometer|ttf|futime|t ?stop"
_DATE = "( (date|on|at|time))?"
_NUMBER_OF = "((n|no|num|number|count|qty|quantity|units)( of)?( units)? )"
#: Patterns for whole headings. "failed" and "censored" say what a true flag means; "state" not.
_ROLES = {
    "failures": f"{_NUMBER_OF}(failed|failures|failing)|failures|failure times",
    "suspensions": f"{_NUMBER_OF}?(suspensions|survivors|removals)|(suspension|censored|censoring)"
    " times|"
    f"{_NUMBER_OF}(suspended|(right )?censored|survived|surviving|removed)",
    "time": "((failure|survival|run|running|operating|service|test|end|state end|exit|event) ?)?"
    f"({_TIME}|{_UNITS})( (to|at|of|until) (failure|event|exit|state|f (or )?s)| in service|"
    " on test)?",
    "failed": "(is |has )?(failed|failure|fail|broken|dead|died)( flag| indicator)?",
    "censored": "(is |right )?(censored|suspended|suspension|survived|survivor)( flag| indicator)?",
    "state": "((failure|event|censor|censoring|unit) )?(status|state|event|censor|censoring|"
    "cens|c|e|delta|outcome|result|flag|indicator|condition|observed|disposition)( type)"
    "?( f (or )?s)?|f (or )?s",
    "count": "counts?|quantity|qty|frequency|freq|n|pcs|number in (state|group)|"
    "(n|no|num|number)( of)? (units|items|parts)",
    "lower": (
        "(lower|left|low)( (bound|limit|time))?|last (good|inspected|inspection)( time)?|"
        "interval start|xl"
    ),
    "upper": "(upper|right|high)( (bound|limit|time))?|first (bad|failed)|interval end|xr",
    "entry": "((late|delayed) )?(entry|entered|truncation)( (time|age))?|age at entry|"
    "left truncation|tl|t ?start",
    "start": "(date )?(start|started|install|installed|installation|in service|commissioned|from)"
    + _DATE,
    "end": rf"(date )?(end|ended|stop|removed|removal|last seen|to){_DATE}|failure date|failed on",
    "mode": "((failure|fail|event) )?(mode|cause|mechanism)( of failure)?",
    "shipped": (
        f"{_NUMBER_OF}?(shipped|shipments?|sold|sales)( (qty|quantity|units))?|quantity in service"
    ),
}
#: Could be a count, or could number the rows.
_PERHAPS_COUNT = (
    r"units|number|num|weights?|total|(\w+ )+(count|qty|quantity)|(count|number|qty) of \w+"
)


_NAMES = (
    r"(\w+ )*(id|serial|serial (no|number)|sn|s n|index|row|specimen|sample|unit|item|part|asset|"
    r"subject|patient|device|engine|machine|vehicle|vin|"
    r"(unit|part|item|row|specimen|sample) (no|number)|name|tag)|unnamed \d+|no|obs|level 0"
)
#: Not a time, a count or a state, whatever numbers stand under it.
_CONDITIONS = (
    r"(\w+ )*(temperature|temp|celsius|kelvin|fahrenheit|volts?|voltage|kv|stress|load|pressure|"
    r"humidity|current|dose|speed|rpm|batch|lot|supplier|vendor|site|plant|price|cost|"
    r"sex|gender|group|arm|treatment|trt|stage|grade|region|colou?r)( [ckfv])?"
)
#: As often a temperature, a person's age or a place in the calendar as a lifetime.
_WEAK_TIME = "t|age|s|h|d|min|hour|day|week|month|years?|cycle"
_TIME_HINTS = (
    rf"time|surv|follow|dur|life|lives|tenure|spell|elapsed|\b(fu|nf|ttf|os|pfs|{_UNITS})\b"
)
_STATE_HINTS = (
    r"stat|event|cens|fail|susp|dead|death|died|delta|churn|relaps|recur|cancel|arrest|outcome|"
    r"brok|surv|runout"
)
_AGE_HINTS = (
    r"start|entry|enter|begin|from|since|first|last|left|right|init|trun|cut|seen|inspec|bound|"
    r"limit|low|up|t ?0|burn"
)
_UNIT_NAMES = {
    "seconds": "s|sec|secs|seconds?",
    "minutes": "min|mins|minutes?",
    "hours": "h|hr|hrs|hours?",
    "days": "d|days?",
    "weeks": "weeks?",
    "months": "months?",
    "years": "years?",
    "cycles": "cycles?",
    "km": "km",
    "miles": "miles?",
    "revolutions": "revolutions",
}


def plain(text: object) -> str:
    """Text without its case, stray spaces and invisible marks."""
    text = unicodedata.normalize("NFKC", "" if text is None else str(text))
    return " ".join(re.sub("[\ufeff\u200b-\u200f]", "", text).casefold().split())


def bare(heading: object) -> str:
    """A heading without punctuation or a unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(heading)) if heading else ""
    words = " ".join(
        re.findall(r"[^\W_]+", re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", plain(spaced[:200])))
    )
    if re.search(r"\bf (or )?s$", words):
        return words
    return re.sub(rf"(?<=\w)( in)? ({_UNITS})$", "", words)


@functools.lru_cache(4096, typed=True)
def role_of(heading: object) -> str | None:
    """The kind of column that a heading names, if it names one."""
    # Most cells that are asked about are numbers, and every role has a letter.
    if not re.search(r"[^\W\d_]", plain(heading)):
        return None
    whole = " ".join(re.findall(r"[^\W_]+", plain(heading)[:200]))
    for text in (
        whole,
        bare(heading),
        bare(plain(heading)),
        re.sub(f"^({_UNITS}) (?=[lu])", "", whole),
    ):
        if role := next((r for r, pattern in _ROLES.items() if re.fullmatch(pattern, text)), None):
            return role
    return None


def perhaps_count(heading: object) -> bool:
    """Whether a column of whole numbers under this heading might count units."""
    return bool(re.fullmatch(_PERHAPS_COUNT, bare(heading)))


def names_column(wanted: str, heading: object) -> bool:
    """Whether an option names this heading, with or without its unit."""
    without_unit = re.sub(r" ?[(\[].*", "", plain(heading))
    return plain(wanted) in {plain(heading), *filter(None, [bare(heading), without_unit])}


def is_weak_time(heading: object) -> bool:
    """Whether a heading that can name a lifetime as often names something else."""
    unit = unit_in(heading)
    timed = unit in _UNIT_NAMES and unit != "years" and bare(heading) in ("t", "age")
    return bool(re.fullmatch(_WEAK_TIME, bare(heading))) and not timed


def is_bare_unit(heading: object) -> bool:
    """Whether it says only in what the numbers are, as "hours" does, and not of what."""
    return bool(re.fullmatch(_UNITS, bare(heading)))


def _hints(pattern: str, heading: object) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", str(heading)[:200])
    return bool(re.search(pattern, plain(spaced)))


#: Whether any part of a heading suggests a lifetime; states; or another age of the same life.
hints_at_time = functools.partial(_hints, _TIME_HINTS)
hints_at_state = functools.partial(_hints, _STATE_HINTS)
hints_at_age = functools.partial(_hints, _AGE_HINTS)


def is_unit(cell: object) -> bool:
    """Whether a cell gives a unit of measurement, and no more."""
    units = f"{_UNITS}|yr|ms|us|°? ?[cfk]|deg ?[cf]|[mk]?[van]|[kmg]?pa|psi|ksi|bar|%|hz|rpm|mm|kg"
    return bool(re.fullmatch(rf"[(\[].*[)\]]|{units}", plain(cell)))


def names_units(heading: object) -> bool:
    """Whether the column only tells units or rows apart."""
    return bool(re.fullmatch(_NAMES, bare(heading)))


def names_condition(heading: object) -> bool:
    """Whether the column says under what conditions a unit ran."""
    return bool(re.fullmatch(_CONDITIONS, bare(heading)))


def unit_in(heading: object) -> str | None:
    """The unit of time that a heading gives, unless it qualifies that, as "1000 km" does."""
    if bracket := re.search(r"[(\[]\s*(?:in )?([^()\[\]]{1,30}?)\s*[)\]]", str(heading)):
        words = [bracket[1]]
    else:
        words = re.findall(
            r"[^\W_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(heading)[:200]))
        )
        if "state" in words or any(
            re.fullmatch(r"\d+|k|kilo|thousands?|millions?", w) for w in words
        ):
            return None
    found = [
        name
        for word in words
        for name, form in _UNIT_NAMES.items()
        if re.fullmatch(form, word.lower())
    ]
    return found[0] if len(found) == 1 else bracket[1] if bracket else None
