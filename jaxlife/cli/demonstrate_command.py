"""``jaxlife demonstrate``: the test that shows a reliability."""

import argparse
import dataclasses

from jaxlife.cli import values
from jaxlife.planning.demonstration import demonstration


def run(options: argparse.Namespace) -> int:
    """Fill in whichever of the units, the duration and the failures was left out."""
    given = {name: getattr(options, name) for name in ("mission", "units", "duration", "failures")}
    test = demonstration(options.reliability, options.level, concentration=options.shape, **given)
    chances = {f"{each:.12g}": test.pass_chance(each) for each in options.true_reliability}
    if options.json:
        values.print_json(dataclasses.asdict(test) | {"level": test.level, "pass_chance": chances})
        return 0
    print(test)
    for true, chance in chances.items():
        print(f"A product whose reliability is {true} passes {chance:.1%} of the time.")
    return 0
