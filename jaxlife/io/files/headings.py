"""What a column's heading says about its contents."""

import re
import unicodedata
from typing import Any

_UNITS = (
    "s|sec|secs|seconds|min|mins|minutes|h|hr|hrs|hour|hours|d|day|days|week|weeks|month|months|"
    "year|years|cycle|cycles|km|mile|miles|revolutions"
)
_TIME = "times?|t|life|lifetimes?|life time|age|duration|mileage|odometer|ttf|futime"
_DATE = "( (date|on|at|time))?"
#: Patterns for whole headings. "failed" and "censored" say what a true flag means; "state" not.
_ROLES = {
    "time": "((failure|survival|run|running|operating|service|test|end|exit|event) ?)?"
    f"({_TIME}|{_UNITS})( (to|at|of|until) (failure|event|exit)| in service| on test)?",
    "failed": "(is |has )?(failed|failure|fail|broken|dead|died)( flag| indicator)?",
    "censored": "(is |right )?(censored|suspended|suspension|survived|survivor)( flag| indicator)?",
    "state": "((failure|event|censor|censoring|unit) )?(status|state|event|censor|censoring|"
    "cens|c|e|delta|outcome|result|flag|indicator|condition|observed)( f (or )?s)?|f (or )?s",
    "count": "counts?|quantity|qty|frequency|freq|n|pcs|number in state|"
    "(n|no|num|number)( of)? (units|items|parts)",
    "lower": "(lower|left|low)( (bound|limit|time))?|last (good|inspected)|interval start|xl",
    "upper": "(upper|right|high)( (bound|limit|time))?|first (bad|failed)|interval end|xr",
    "entry": "((late|delayed) )?(entry|entered|truncation)( (time|age))?|age at entry|"
    "left truncation|tl",
    "start": "(date )?(start|started|install|installed|installation|in service|commissioned|from)"
    + _DATE,
    "end": rf"(date )?(end|ended|stop|removed|removal|last seen|to){_DATE}|failure date|failed on",
}
#: Could be a count, or could number the rows.
_PERHAPS_COUNT = (
    r"units|number|num|weights?|total|(\w+ )+(count|qty|quantity)|(count|number|qty) of \w+"
)


def plain(text: Any) -> str:
    """Text without its case, stray spaces and invisible marks."""
    text = unicodedata.normalize("NFKC", "" if text is None else str(text))
    return " ".join(re.sub("[\ufeff\u200b-\u200f]", "", text).casefold().split())


def bare(heading: Any) -> str:
    """A heading without punctuation or a unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(heading)) if heading else ""
    words = " ".join(
        re.findall(r"[^\W_]+", re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", plain(spaced[:200])))
    )
    return (
        re.sub(rf"(?<=\w)( in)? ({_UNITS})$", "", words)
        if words not in ("f s", "f or s")
        else words
    )


def role_of(heading: Any) -> str | None:
    """The kind of column that a heading names, if it names one."""
    # Most cells that are asked about are numbers, and every role has a letter.
    if not re.search(r"[^\W\d_]", plain(heading)):
        return None
    whole = " ".join(re.findall(r"[^\W_]+", plain(heading)[:200]))
    for text in whole, bare(heading), bare(plain(heading)):
        if role := next((r for r, pattern in _ROLES.items() if re.fullmatch(pattern, text)), None):
            return role
    return None


def perhaps_count(heading: Any) -> bool:
    """Whether a column of whole numbers under this heading might count units."""
    return bool(re.fullmatch(_PERHAPS_COUNT, bare(heading)))


def names_column(wanted: str, heading: Any) -> bool:
    """Whether an option names this heading, with or without its unit."""
    return plain(wanted) == plain(heading) or plain(wanted) == bare(heading) != ""
