"""The plans that data can follow, by name.

A plan simulates ``Lifetimes`` and ``Lifetimes.type_i`` makes a plan, so one of the two must find
the other by name. Each plan enters itself here as it is defined.
"""

PLANS: dict[str, type] = {}
