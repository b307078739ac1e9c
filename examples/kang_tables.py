"""Recompute the two tables of mean squared errors by Kang, Cho and Choi.

The printed tables are wrong: these match an independent recomputation. Each cell of the first
compiles once, so the whole takes a few minutes; name sample sizes to run fewer, as in
``python kang_tables.py 10``.
"""

import functools
import itertools
import sys

import jaxlife as jl

REPLICATIONS = 100_000
ESTIMATORS = {"AMLE": functools.partial(jl.amle, concentration=2.0)}
ESTIMATORS |= {
    k: functools.partial(jl.mmle, concentration=2.0, kind=k) for k in ("I", "II", "III", "IV", "V")
}


def first_table(n, left, right):
    plan = jl.TypeII(n, n - right, left)
    return jl.study(1, jl.Weibull3(2.0, 2.0, 1.0), plan, REPLICATIONS, ESTIMATORS["AMLE"])


def second_table(n, estimator):
    return jl.study(
        2, jl.Weibull3(1.0, 2.0, 1.0), jl.TypeII(n, n), REPLICATIONS, ESTIMATORS[estimator]
    )


def show(label, study):
    cells = [f"{name} {study.mse[name]:.5f} ± {study.mse_error[name]:.5f}" for name in study.mse]
    print(label, *cells, sep="   ", flush=True)


if __name__ == "__main__":
    sizes = [int(size) for size in sys.argv[1:]]
    print("Table 1: the AMLE at scale 2, with r failures hidden below and s units censored above")
    for n, r, s in itertools.product(sizes or (10, 20, 30), range(5), range(5)):
        show(f"n = {n:3}, r = {r}, s = {s}", first_table(n, r, s))
    print("Table 2: complete samples at scale 1")
    for n, name in itertools.product(sizes or (10, 20, 30, 100), ESTIMATORS):
        show(f"n = {n:3}, {name:4}", second_table(n, name))
