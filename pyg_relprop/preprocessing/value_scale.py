"""A scale on which a column of values is about normal, whatever its units and tails."""

import math
from dataclasses import replace
from itertools import product

from torch import Tensor

from pyg_relprop.core.labels import standardise
from pyg_relprop.utils.records import record

# Labels beyond a gap this many times as wide as the range of the others are faults. They
# are few, or more if they repeat a few codes.
WILD, FEWEST_FOR_WILD = 3.0, 10
MOST_WILD, MOST_CODED, MOST_CODES = 0.02, 0.1, 3
# In mean deviations from the median. The bend lies at the median or at an end.
BEND_WIDTHS = (4, 2, 1, 0.5, 0.25, 0.125)
# In nats a label, and in all. A slight skew is not worth a bend, and few labels show none.
LEAST_GAIN, LUCK = 0.15, 3.0
STRAIGHT = 1e4  # So wide a bend is none.


@record("scale")
class Scale:
    """``asinh((y - place) / width)``, brought to mean 0 and variance 1.

    That is linear near ``place``, and logarithmic far from it. The labels that are not
    wild lie from ``low`` to ``high``. ``even`` and ``odd`` are the mean cosh and sinh of a
    model's errors.
    """

    low: float
    high: float
    place: float
    width: float
    mean: float
    deviation: float
    even: float = 1.0
    odd: float = 0.0

    def encode(self, values: Tensor) -> Tensor:
        return (
            ((values - self.place) / self.width).asinh() - self.mean
        ) / self.deviation

    def decode(self, codes: Tensor) -> Tensor:
        return (codes * self.deviation + self.mean).sinh() * self.width + self.place

    def with_errors(self, errors: Tensor) -> "Scale":
        bent = errors * self.deviation
        even, odd = bent.cosh().mean().nan_to_num(1), bent.sinh().mean().nan_to_num()
        return replace(self, even=float(even), odd=float(odd))

    def expected(self, codes: Tensor) -> Tensor:
        """The mean of ``decode(codes + error)`` over the errors (Duan 1983).

        ``decode`` alone would give the median, which is too low under a heavy tail.
        """
        bent = codes * self.deviation + self.mean
        values = (bent.sinh() * self.even + bent.cosh() * self.odd) * self.width
        return (values + self.place).clamp(self.low, self.high)


def fit_scale(values: Tensor) -> Scale:
    """For known ``values`` in float64."""
    # A fold may leave a column without any.
    low, high = _tame_range(values.sort().values) if len(values) else (0, 0)
    if low == high:
        return Scale(low, high, low, 1, 0, 1)
    values = values.clamp(low, high)
    # Many equal values, such as zeros, would make any bend at them look likely.
    place, width = _likeliest_bend(values.unique())
    _, mean, deviation = standardise(((values - place) / width).asinh())
    return Scale(low, high, place, width, float(mean), float(deviation))


def _likeliest_bend(ordered: Tensor) -> tuple[float, float]:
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
    return best if loss(straight) - loss(best) > enough else straight


def _tame_range(ordered: Tensor) -> tuple[float, float]:
    low, high, count = float(ordered[0]), float(ordered[-1]), len(ordered)
    if count < FEWEST_FOR_WILD:
        return low, high
    distinct, counts = ordered.unique_consecutive(return_counts=True)

    def innermost(counts: Tensor) -> int:
        """How many of the first distinct values may be wild."""
        passed = counts.cumsum(0)
        coded = int((passed[:MOST_CODES] <= MOST_CODED * count).sum())
        return max(coded, int((passed <= MOST_WILD * count).sum()))

    first, last = innermost(counts), len(distinct) - 1 - innermost(counts.flip(0))
    if first == last:  # All but a few are equal, so no range tells what is far.
        return low, high
    while True:
        reach = WILD * (distinct[last] - distinct[first])
        is_near = (distinct >= distinct[first] - reach) & (
            distinct <= distinct[last] + reach
        )
        near = is_near.nonzero()[[0, -1], 0].tolist()
        if near == [first, last]:
            return float(distinct[first]), float(distinct[last])
        first, last = near
