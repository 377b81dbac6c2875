"""Timing two things in turns, and printing their ratio."""

import time
import tracemalloc
from itertools import cycle

import numpy as np

_ROUNDS = 7
_SECONDS_PER_ROUND = 0.05

# SZpack's fast modes hold to 75 keV, and use a cheaper series below 2 keV.
TEMPERATURES = np.random.default_rng(0).uniform(1, 60, 101).tolist()


def changing(items=TEMPERATURES):
    """Return a function that gives another item on every call."""
    return cycle(items).__next__


def seconds(*functions):
    """Return each function's median time. Taking turns shares any drift among them."""
    counts = []
    for function in functions:
        function()
        counts.append(max(1, int(_SECONDS_PER_ROUND / _once(function, 1))))
    rounds = [list(map(_once, functions, counts)) for _ in range(_ROUNDS)]
    return np.median(rounds, axis=0)


def _once(function, count):
    start = time.perf_counter()
    for _ in range(count):
        function()
    return (time.perf_counter() - start) / count


def peak_bytes(function):
    """Return the result, and the most memory that making it held at once."""
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def duration(value):
    for unit, size in (("s", 1), ("ms", 1e-3), ("us", 1e-6)):
        if value >= size:
            return f"{value / size:.3g} {unit}"
    return f"{value * 1e9:.3g} ns"


def report(label, figure, *, detail="", at_least=None, at_most=None, unit="x"):
    verdict = ""
    if at_least is not None:
        verdict = f"{'met' if figure >= at_least else 'MISSED'}: >= {at_least}{unit}"
    if at_most is not None:
        verdict = f"{'met' if figure <= at_most else 'MISSED'}: <= {at_most}{unit}"
    print(f"{label:<52}{f'{figure:.3g}{unit}':>10}  {verdict:<17} {detail}")


def compare(label, ours, theirs, baseline, target=None, repeats=1):
    """Print the speed-up. ``theirs`` does 1/``repeats`` of the work."""
    mine, other = seconds(ours, theirs)
    detail = f"{duration(mine)} against {duration(other * repeats)}"
    target = target if baseline.is_szpack else None
    report(label, other * repeats / mine, detail=detail, at_least=target)
