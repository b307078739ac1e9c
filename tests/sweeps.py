"""A sweep of every model through every feature would take an hour, so they take turns.

``FULL_SWEEPS=1 make test-long`` crosses them in full.
"""

import os


def in_turn(cases, turn, turns):
    """One in every ``turns`` of the cases. Over that many turns, each has had one."""
    return list(cases) if os.environ.get("FULL_SWEEPS") else list(cases)[turn % turns :: turns]
