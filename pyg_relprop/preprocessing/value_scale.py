"""A scale on which a column of values is about normal, whatever its units and tails."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from torch import Tensor

from pyg_relprop.core.labels import standardise
from pyg_relprop.utils.records import record

# A label is an outlier if it lies more than this many times the range of the other labels
# away from them. Outliers are few, or more if they repeat a few codes.
GAP, FEWEST_LABELS = 3.0, 10
MOST_OUTLIERS, MOST_CODED, MOST_CODES = 0.02, 0.1, 3
# In mean deviations from the median. The bend lies at the median or at an end.
BEND_WIDTHS = (4, 2, 1, 0.5, 0.25, 0.125)
# In nats a label, and in all. A slight skew is not worth a bend, and few labels show none.
LEAST_GAIN, LUCK = 0.15, 3.0
STRAIGHT = 1e4  # So wide a bend is none.
# In labels. The mean error of far fewer held-out nodes is luck, and must not shift all others.
LEVEL_PRIOR = 20
_SHIFT_STEPS = 30


@record("scale")
class Scale:
    """``asinh((y - place) / width)``, brought to mean 0 and variance 1.

    That is linear near ``place``, and logarithmic far from it. The labels that are no
    faults lie from ``low`` to ``high``. ``even`` and ``odd`` are the mean cosh and sinh of a
    model's errors. The ``shift`` gives back what clamping to that range adds to the total.
    """

    low: float
    high: float
    place: float
    width: float
    mean: float
    deviation: float
    even: float = 1.0
    odd: float = 0.0
    shift: float = 0.0

    def encode(self, values: Tensor) -> Tensor:
        bent = ((values - self.place) / self.width).asinh()
        return (bent - self.mean) / self.deviation

    def decode(self, codes: Tensor) -> Tensor:
        return (codes * self.deviation + self.mean).sinh() * self.width + self.place

    def with_errors(self, codes: Tensor, errors: Tensor) -> "Scale":
        """Of a model that has predicted these ``codes`` out of fold."""
        luck = errors.mean() * LEVEL_PRIOR / (LEVEL_PRIOR + len(errors))
        bent = (errors - luck) * self.deviation
        even, odd = bent.cosh().mean().nan_to_num(1), bent.sinh().mean().nan_to_num()
        scale = replace(self, even=float(even), odd=float(odd))
        values = replace(scale, low=-math.inf, high=math.inf).expected(codes)
        shift = 0.0
        for _ in range(_SHIFT_STEPS if len(codes) else 0):
            clamped = (values + shift).clamp(self.low, self.high)
            shift += float((values - clamped).mean())
        return replace(scale, shift=shift)

    def expected(self, codes: Tensor) -> Tensor:
        """The mean of ``decode(codes + error)`` over the errors (Duan 1983).

        ``decode`` alone would give the median, which is too low under a heavy tail.
        """
        bent = codes * self.deviation + self.mean
        values = (bent.sinh() * self.even + bent.cosh() * self.odd) * self.width
        return (values + self.place + self.shift).clamp(self.low, self.high)


def fit_scale(values: Tensor, are_real: Sequence[bool] = (False, False)) -> Scale:
    """For known ``values`` in float64. The outliers at each end are faults, or ``are_real``."""
    # A fold may leave a column without any.
    low, high = _ordinary_range(values.sort().values) if len(values) else (0, 0)
    low = float(values.min()) if are_real[0] else low
    high = float(values.max()) if are_real[1] else high
    if low == high:
        return Scale(low, high, low, 1, 0, 1)
    values = values.clamp(low, high)
    # Many equal values, such as zeros, would make any bend at them look likely.
    distinct, counts = values.unique(return_counts=True)
    # No bend makes two groups normal, and a model's errors in one would bias the other.
    has_groups = any(are_real) or 2 * counts.max() > len(values)
    place, width = _likeliest_bend(distinct, has_groups)
    _, mean, deviation = standardise(((values - place) / width).asinh())
    return Scale(low, high, place, width, float(mean), float(deviation))


def _likeliest_bend(ordered: Tensor, is_straight: bool) -> tuple[float, float]:
    """The place and the width under which the values are likeliest to be normal."""
    middle = float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    spread = float((ordered - middle).abs().mean())

    def loss(bend: tuple[float, float]) -> float:
        scaled = (ordered - bend[0]) / bend[1]
        stretch = float(scaled.square().log1p().mean()) / 2
        return math.log(bend[1] * float(scaled.asinh().std())) + stretch

    places = float(ordered[0]), middle, float(ordered[-1])
    best = min(product(places, (share * spread for share in BEND_WIDTHS)), key=loss)
    straight = middle, STRAIGHT * spread
    enough = max(LEAST_GAIN, LUCK / len(ordered))
    return straight if is_straight or loss(straight) - loss(best) <= enough else best


def _ordinary_range(ordered: Tensor) -> tuple[float, float]:
    low, high, count = float(ordered[0]), float(ordered[-1]), len(ordered)
    if count < FEWEST_LABELS:
        return low, high
    distinct, counts = ordered.unique_consecutive(return_counts=True)

    def innermost(counts: Tensor) -> int:
        """How many of the first distinct values may be outliers."""
        passed = counts.cumsum(0)
        coded = int((passed[:MOST_CODES] <= MOST_CODED * count).sum())
        return max(coded, int((passed <= MOST_OUTLIERS * count).sum()))

    first, last = innermost(counts), len(distinct) - 1 - innermost(counts.flip(0))
    if first == last:  # All but a few are equal, so no range tells what is far.
        return low, high
    while True:
        reach = GAP * (distinct[last] - distinct[first])
        lowest, highest = distinct[first] - reach, distinct[last] + reach
        is_near = (distinct >= lowest) & (distinct <= highest)
        near = is_near.nonzero()[[0, -1], 0].tolist()
        if near == [first, last]:
            return float(distinct[first]), float(distinct[last])
        first, last = near
