"""From the options of ``jaxlife fit`` to a model, and the conditions that it is asked about."""

import argparse
import re
from collections.abc import Collection, Sequence

from jaxlife.cli.parser import number
from jaxlife.cli.values import assigned, family_named
from jaxlife.data.labels import Labels
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.step_stress import StepStress
from jaxlife.distributions import (
    FAMILIES,
    USUAL_FAMILIES,
    Gamma,
    LogLogistic,
    LogNormal,
    Normal,
    SmallestExtremeValue,
    Weibull,
)
from jaxlife.distributions.base import Family
from jaxlife.distributions.combinators import CompetingRisks, LimitedFailure, Mixture
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.knotted import KnottedType
from jaxlife.distributions.piecewise_exponential import PiecewiseExponential
from jaxlife.distributions.royston_parmar import RoystonParmar
from jaxlife.formulas.formula import parse
from jaxlife.models.choice import Specification
from jaxlife.models.regression.proportional import ProportionalHazards, ProportionalOdds
from jaxlife.models.regression.specification import Regression

#: What a report sets a regression against.
_USUAL = Weibull, LogNormal, LogLogistic
#: What it sets a family against, beside those that ``rank`` tries unasked.
_ON_THE_PAGE = Normal, SmallestExtremeValue, Gamma
_PROPORTIONAL = {"hazards": ProportionalHazards, "odds": ProportionalOdds}


class ModelOptions:
    """All is checked here that can be before the file is read."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options, self.ranks_all = options, options.family.lower() == "all"
        sides = [
            re.fullmatch(r"(?:\s*([\w ]*?)\s*~)?(.*)", text, re.DOTALL) for text in options.formula
        ]
        self._formulas = assigned(
            [(each[1] or "the life", each[2].strip()) for each in sides if each]
        )
        used = dict.fromkeys(
            name for text in self._formulas.values() for name in parse(text).columns
        )
        batches = [name for text in self._formulas.values() if (name := parse(text).batch)]
        self.steps = assigned([_steps(text) for text in options.steps])
        #: The covariates to read.
        self.columns = [
            name
            for name in dict.fromkeys([*used, *batches, *(options.covariates or ())])
            if name not in self.steps
        ]
        self._at = assigned(
            [pair for text in options.at for pair in _conditions(text, [*used, *batches])]
        )
        if unused := [name for name in (*self._at, *self.steps) if name not in (*used, *batches)]:
            raise ValueError(f"{unused[0]!r} is in no --formula, so it can be given no value")
        if self._at and (missing := [name for name in used if name not in self._at]):
            raise ValueError(f"--at also needs {' '.join(f'{name}=...' for name in missing)}")
        if used and options.mission and not self._at:
            raise ValueError("--mission needs --at, since life depends on the covariates")
        if options.mixture is not None and options.competing_risks is not None:
            raise ValueError("--mixture and --competing-risks do not go together")
        self._count = options.competing_risks if options.mixture is None else options.mixture
        if self._count is not None and not 2 <= self._count <= 6:
            raise ValueError(f"ask for 2 to 6 components, not {self._count}")
        pieces = (
            [] if self.ranks_all else [each.rpartition("=") for each in options.family.split(",")]
        )
        self._families = [(mode.strip(), family_named(name)) for mode, _, name in pieces]
        flexible = {RoystonParmar: options.knots, PiecewiseExponential: options.breaks}
        if made := [kind.of(given) for kind, given in flexible.items() if given is not None]:
            if len(made) > 1 or options.family != "Weibull":
                raise ValueError("give only one of --family, --knots and --breaks")
            self._families = [("", made[0])]
        if options.frailty and options.proportional != "hazards":
            raise ValueError("--frailty goes with --proportional hazards")
        if options.proportional and [*self._formulas] != ["the life"]:
            raise ValueError("--proportional needs one --formula, with no ~")

    def with_steps(self, data: Lifetimes) -> Lifetimes:
        if not self.steps:
            return data
        columns = data.covariates.stored if data.covariates else {}
        return data.replaced(covariates=columns | self.steps).following(data.plan)

    def conditions(self, data: Lifetimes) -> dict[str, object] | None:
        """Each value as a number or as text, as its column has them."""
        found: dict[str, object] = {}
        for name, texts in self._at.items():
            assert data.covariates is not None
            values: Sequence[str | float] = texts
            if not isinstance(data.covariates.stored[name], Labels):
                try:
                    values = [number(text) for text in texts]
                except ValueError:
                    raise ValueError(
                        f"--at needs numbers for {name}, not {','.join(texts)!r}"
                    ) from None
            found[name] = values if len(values) > 1 else values[0]
        return found or None

    def model(self, data: Lifetimes) -> Specification:
        """The one that was asked for."""
        return self._built(self._families, data)

    def rivals(self, data: Lifetimes, for_page: bool) -> list[Specification]:
        """The models to rank."""
        simple = not self.ranks_all and (
            self.model(data) in FAMILIES or isinstance(self.model(data), KnottedType)
        )
        paged = for_page and not self._formulas and not self._count
        plain = (*USUAL_FAMILIES, *_ON_THE_PAGE) if paged else USUAL_FAMILIES
        families = plain if self.ranks_all or simple else _USUAL if self._formulas else ()
        usual = self.ranks_all or self.model(data) in plain
        found = [] if usual else [self.model(data)]
        for family in families:
            shaped = "shape" not in self._formulas or Structure(family).spread is not None
            if shaped and not (self.steps and Structure(family).origin) and self._suits(family):
                found.append(self._built([("", family)], data))
        if not self.ranks_all and (self._count or self._options.limited) and not self._modes(data):
            first = self._families[0][1]
            found.append(
                _PROPORTIONAL.get(self._options.proportional, Regression)(
                    first, self._formulas["the life"]
                )
                if "the life" in self._formulas
                else first
            )
        return list(dict.fromkeys(found))

    def _suits(self, family: Family) -> bool:
        """Whether it has every parameter that is given a formula by name."""
        named = {re.sub(r"_.*", "", name) for name in self._formulas} - {
            "the life",
            "shape",
            "fraction",
            "weight",
        }
        return named <= set(Structure(family).names) - {Structure(family).lead}

    def _modes(self, data: Lifetimes) -> tuple[str, ...]:
        modes = (
            ()
            if data.causes is None or self._options.mode is None or self._count
            else data.causes.among(data.count > 0)
        )
        return modes if len(modes) > 1 else ()

    def _built(self, families: Sequence[tuple[str, Family]], data: Lifetimes) -> Specification:
        labels = self._modes(data) or [""] * (self._count or 1)
        if len(families) == 1 and not families[0][0]:
            families = [(label, families[0][1]) for label in labels]
        if sorted(label for label, _ in families) != sorted(labels):
            wanted = ",".join(f"{label}=FAMILY" if label else "FAMILY" for label in labels)
            raise ValueError(f"give --family one family, or one for each component: {wanted}")
        parts = [family for _, family in families]
        if self._modes(data):
            # Recorded modes each have their own fraction.
            limited = map(LimitedFailure.of, parts) if self._options.limited else parts
            family = CompetingRisks.of(**dict(zip(dict(families), limited, strict=True)))
        else:
            whole = CompetingRisks if self._options.mixture is None else Mixture
            family = whole.of(*parts) if self._count else parts[0]
            family = LimitedFailure.of(family) if self._options.limited else family
        if not self._formulas:
            return family
        structure, named = Structure(family), dict(self._formulas)
        if (text := named.pop("shape", None)) is not None:
            shapes = [
                n for n in structure.names if structure.owner(n)[0].spread == structure.owner(n)[1]
            ]
            named |= dict.fromkeys(shapes or ["shape"], text)
        if kind := _PROPORTIONAL.get(self._options.proportional):
            return kind(family, named["the life"], frailty=self._options.frailty or "normal")
        return Regression(family, named.pop("the life", None), **named)


def _conditions(text: str, columns: Collection[str]) -> list[tuple[str, list[str]]]:
    """``a=1,2,b=3`` gives ``a`` two values and ``b`` one. A name or a level may hold an ``=``."""
    found: list[tuple[str, list[str]]] = []
    for piece in text.split(","):
        signs = [match.start() for match in re.finditer("=", piece)]
        splits = [(piece[:at].strip().strip("`"), piece[at + 1 :]) for at in signs]
        known, value = [split for split in splits if split[0] in columns], piece
        # After a level with an =, another such piece is a level too, and not a misspelt name.
        if known or (splits and not (found and "=" in found[-1][1][-1])):
            name, value = known[-1] if known else splits[0]
            found.append((name, []))
        if not found or not value.strip():
            raise ValueError(f"--at takes NAME=VALUE, not {text!r}")
        found[-1][1].append(value.strip())
    return found


def _steps(text: str) -> tuple[str, StepStress]:
    name, _, steps = text.rpartition("=")
    try:
        starts, values = zip(
            *(map(number, each.split(":")) for each in steps.split(",")), strict=True
        )
    except ValueError:
        raise ValueError(
            f"--steps takes times and values, as volts=0:2,250:3, not {text!r}"
        ) from None
    return name.strip(), StepStress(starts, values)
