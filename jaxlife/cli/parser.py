"""The arguments of each command. Nothing here imports JAX, so that help answers at once."""

import argparse
import math
import re
from collections.abc import Callable
from typing import NoReturn

from jaxlife.readers.options import CHOICES
from jaxlife.runtime.installation import VERSION


class _Unstated(str):
    """A default that can be told from the same word typed."""


#: Dates and durations become days, but plain numbers have a unit only if one is stated.
UNSTATED_UNIT = _Unstated("days")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see --help)\n")


def parameter_named(name: str) -> str:
    """Engineers call the concentration the shape."""
    return "concentration" if name == "shape" else name


def _assignment(text: str) -> tuple[str, str]:
    name, sign, value = text.rpartition("=")
    if not (name and sign and value):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return parameter_named(name.strip()), value


def number(text: str) -> float:
    """A finite number. argparse shows this function's name when it fails."""
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _numbers(text: str) -> list[float]:
    if re.search(r",0\d", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} would be read as a list; write a number with no comma, and no leading 0"
        )
    try:
        return [number(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers between commas, not {text!r}") from None


def _value(text: str) -> tuple[str, float]:
    name, value = _assignment(text)
    values = _numbers(value)
    if len(values) != 1:
        raise argparse.ArgumentTypeError(f"expected one number for {name}, not {value!r}")
    return name, values[0]


def _percentages(text: str) -> list[float]:
    values = _numbers(text)
    if not all(0 < value < 100 for value in values):
        raise argparse.ArgumentTypeError(f"a B-life is a percentage between 0 and 100, not {text}")
    return [value / 100 for value in values]


def _level(text: str) -> float:
    values = _numbers(text.removesuffix("%"))
    level = values[0] / 100 if text.endswith("%") or values[0] > 1 else values[0]
    if len(values) != 1 or not 0.5 <= level < 1:
        raise argparse.ArgumentTypeError(f"expected a level such as 0.95 or 95, not {text!r}")
    return level


def build_parser() -> argparse.ArgumentParser:
    """The parser of ``jaxlife`` and its commands."""
    parser = _Parser(prog="jaxlife", description="Analyse and plan life tests.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"jaxlife {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, add_arguments in (
        ("fit", "fit a file of lifetimes by maximum likelihood and by NUTS", _fit_arguments),
        ("plan", "find how many units to test, and for how long", _plan_arguments),
        ("demonstrate", "size a test that shows a reliability", _demonstrate_arguments),
        ("simulate", "simulate a test many times and study estimators", _simulate_arguments),
    ):
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        add_arguments(command)
        command.add_argument("--json", action="store_true", help="print JSON in place of tables")
        command.add_argument(
            "--no-cache", action="store_true", help="neither read nor keep compiled code on disk"
        )
    return parser


def _fit_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", help="delimited text, a workbook or Parquet, or - for standard input")
    add("--family", default="Weibull", help="a family, or all to rank them (default Weibull)")
    add(
        "--fix",
        type=_value,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="hold a parameter",
    )
    add("--level", type=_level, default=0.95, help="of two-sided limits (default 0.95)")
    add(
        "--method",
        default="auto",
        choices=[
            "auto",
            "r_star",
            "profile",
            "exact",
            "bootstrap",
            "bootstrap_root",
            "wald",
            "log_wald",
        ],
        help="for confidence limits",
    )
    _b_life_argument(add)
    add("--mission", type=_numbers, default=[], metavar="T,T,...", help="times for the reliability")
    add("--resolution", type=number, metavar="STEP", help="take failure times as rounded to this")
    add(
        "--prior",
        action="append",
        default=[],
        metavar="PRIOR",
        help="NAME=LOW,HIGH (a 95%% range), B10=LOW,HIGH, NAME=Gamma(2,1) or jeffreys",
    )
    add("--seed", type=int, default=0, help="for the posterior and the test of fit (default 0)")
    add("--no-bayes", action="store_true", help="skip the posterior")
    add(
        "--by", metavar="COLUMN", help="fit each group in this column, and test whether they differ"
    )
    add("--forecast", type=number, metavar="N", help="the survivors' returns in the next N periods")
    add("--period", type=number, metavar="TIME", help="the length of each (default 1)")
    add("--warranty", type=number, metavar="AGE", help="count no return beyond this age")
    add("--rank-regression", action="store_true", help="also fit lines to the median ranks")
    add("--report", metavar="OUT.html", help="write a self-contained page")
    add("--save", metavar="OUT.json", help="save the fit, for jaxlife.load")
    _model_arguments(parser.add_argument_group("stresses, modes and populations").add_argument)
    add = parser.add_argument_group(
        "reading the file", "Needed only where the file is ambiguous."
    ).add_argument
    for name, contents in {
        "time": "times",
        "state": "failed or survived, or none",
        "count": "units in each row, or none",
        "lower": "lower bounds",
        "upper": "upper bounds",
        "entry": "ages when watching began, or none",
        "start": "start dates",
        "end": "end dates",
        "cutoff": "ages by which a unit had to fail to be seen",
        "weight": "case weights",
        "failures": "times of failures, or their number at each time",
        "suspensions": "likewise, of survivors",
        "subject": "the unit of which each row is a reading",
        "shipped": "units shipped, with their returns by period beside it",
    }.items():
        add(f"--{name}", metavar="COLUMN", help=contents)
    add(
        "--covariates",
        action="append",
        metavar="COLUMN",
        help="keep this too; a formula's are read anyway",
    )
    add("--ignore", action="append", metavar="COLUMN", help="a column that does not matter")
    for state in "failed", "survived":
        add(
            f"--{state}-value", action="append", metavar="VALUE", help=f"a state that means {state}"
        )
    add("--total-row", choices=CHOICES["total_row"], help="a row that sums up the others")
    add("--missing", choices=CHOICES["missing"], help="drop rows that lack a covariate")
    add("--at-zero", metavar="TIME", help="by when failures recorded at 0 had failed, or drop")
    add("--chart", choices=CHOICES["chart"], help="what the periods of returns are of")
    add(
        "--returns",
        choices=CHOICES["returns"],
        default="within",
        help="when in its period a return failed (default within)",
    )
    add("--sheet", help="of a workbook")
    add("--encoding", help="such as cp1251")
    add("--decimal", choices=CHOICES["decimal"], metavar="MARK", help="the decimal mark, . or ,")
    add("--date-order", choices=CHOICES["date_order"])
    add("--as-of", metavar="YYYY-MM-DD", help="when units with no end date still worked")
    add(
        "--unit",
        default=UNSTATED_UNIT,
        help="of the times; dates and durations become days unless this says otherwise",
    )
    add("--plan", choices=CHOICES["plan"], help="the test's plan")


def _model_arguments(add: Callable[..., object]) -> None:
    add(
        "--formula",
        action="append",
        default=[],
        help='for log life, as "arrhenius(celsius) + batch"; again for another parameter, as '
        '"shape ~ batch"',
    )
    add(
        "--at",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="the condition for B-lives and reliabilities; NAME=V,V for several",
    )
    add(
        "--steps",
        action="append",
        default=[],
        metavar="NAME=T:V,T:V",
        help="a stress that takes each value from its time on, for all units",
    )
    add("--mode", metavar="COLUMN", help="failure modes: fit each, and the life without it")
    for flag, what in ("--mixture", "populations"), ("--competing-risks", "unrecorded modes"):
        add(
            flag,
            type=int,
            nargs="?",
            const=2,
            metavar="N",
            help=f"fit N {what} (default 2); --family A,B gives each its own",
        )
    add(
        "--proportional",
        choices=["hazards", "odds"],
        help="--formula is for the log of their ratio, and --family is the baseline",
    )
    add("--frailty", choices=["normal", "gamma"], help="of (1 | batch), under proportional hazards")
    add("--knots", type=int, metavar="N", help="the family is a Royston-Parmar spline with N inner")
    add("--breaks", type=_numbers, metavar="T,T,...", help="the hazard is constant between these")
    add("--limited", action="store_true", help="only a fraction of the units can fail")


def _test_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("values", nargs="+", type=_value, metavar="NAME=VALUE", help="as in scale=1000 shape=2")
    add("--family", default="Weibull", help="the true family (default Weibull)")
    add(
        "--known",
        action="append",
        default=[],
        metavar="NAME",
        help="a parameter that is not estimated",
    )
    add("--units", "-n", type=number, metavar="N", help="units on test")
    add("--end", type=number, metavar="TIME", help="stop at this time")
    add("--failures", type=number, metavar="M", help="stop at this failure")
    add("--stop", choices=["first", "last"], help="which of --end and --failures ends the test")
    add("--removals", type=_numbers, metavar="R,R,...", help="survivors withdrawn at each failure")
    add("--inspections", type=_numbers, metavar="T,T,...", help="the only times units are checked")


def _plan_arguments(parser: argparse.ArgumentParser) -> None:
    _test_arguments(parser)
    aim = parser.add_mutually_exclusive_group().add_argument
    aim("--b-life", type=_percentages, metavar="PERCENT", help="estimate this B-life (default 10)")
    aim("--mission", type=number, metavar="TIME", help="estimate the reliability at this time")
    aim("--parameter", metavar="NAME", help="estimate this parameter, or mean_life")
    target = parser.add_mutually_exclusive_group().add_argument
    target(
        "--factor", type=number, help="want limits within this factor of the estimate, such as 1.5"
    )
    target("--std-error", type=number, help="want this standard error")
    parser.add_argument("--level", type=_level, default=0.95, help="of the limits (default 0.95)")


def _demonstrate_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reliability", type=_level, help="to be shown, such as 0.9 or 90")
    add("--level", type=_level, default=0.95, help="the confidence (default 0.95)")
    add("--mission", type=number, default=1.0, metavar="TIME", help="at which it holds (default 1)")
    add("--shape", type=number, help="the Weibull's, for a test of another length than the mission")
    add("--units", "-n", type=number, metavar="N", help="on test; leave out for the fewest")
    add("--duration", type=number, metavar="TIME", help="of the test; leave out for the shortest")
    add("--failures", type=number, metavar="M", help="allowed; leave out for the most, or none")
    add(
        "--true-reliability",
        type=_numbers,
        default=[],
        metavar="R,R,...",
        help="of products, for their chance of passing",
    )


def _b_life_argument(add: Callable[..., object]) -> None:
    add(
        "--b-life",
        type=_percentages,
        default=[0.1],
        metavar="P,P,...",
        help="percentages (default 10)",
    )


def _simulate_arguments(parser: argparse.ArgumentParser) -> None:
    _test_arguments(parser)
    add = parser.add_argument
    add("--replications", type=number, default=10_000, metavar="R", help="default 10000")
    add("--fit", metavar="FAMILY", help="fit this family in place of the true one")
    add("--rank-regression", choices=["x", "y"], help="study this line in place of the MLE")
    _b_life_argument(add)
    add(
        "--compare",
        action="store_true",
        help="set the MLE against its correction and the posterior",
    )
    add("--prior", action="append", default=[], metavar="PRIOR", help="for --compare, as for fit")
    add("--level", type=_level, help="of the limits that are compared (default 0.95)")
    add("--plot", metavar="FILE", help="draw the comparison in a .png, .svg or .pdf file")
    add("--float32", action="store_true", help="work in float32, which suits most GPUs")
    add("--seed", type=int, default=0, help="default 0")
