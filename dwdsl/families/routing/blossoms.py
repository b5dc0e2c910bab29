"""Blossom inequalities (Edmonds): routes cross the border of any set an even number of times.

So for a *handle* H and an odd number of *teeth* F among the edges that leave it,

    x(the other edges that leave H) + sum(1 - x_e for e in F) >= 1.

Few and long routes are nearly a travelling salesman's tour, and these are its simplest cuts.
"""

from __future__ import annotations

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints

MOST_TEETH = 9
_VIOLATION = 0.1  # the least that is worth a row


def violated_blossoms(one: Ints, other: Ints, x: Floats, size: int) -> tuple[Bools, Bools]:
    """Handles by customers, and by these edges their teeth. The depot's number is `size`.

    An edge at the depot may be used twice, and so is no tooth.
    """
    may_bite = other < size
    slack = np.where(may_bite, np.minimum(x, 1 - x), x)
    handles = _merged(one, other, np.where(may_bite, slack, 0), size)
    leaves = handles[:, one] ^ handles[:, other]
    teeth = leaves & may_bite & (x > 0.5)
    # An even number becomes odd by the edge that is nearest to a half.
    change = np.where(leaves & may_bite, np.abs(1 - 2 * x), np.inf)
    even = np.flatnonzero(teeth.sum(axis=1) % 2 == 0)
    turned = np.argmin(change[even], axis=1)
    teeth[even, turned] ^= True
    side = leaves @ slack
    side[even] += change[even, turned]
    count = teeth.sum(axis=1)
    found = (side < 1 - _VIOLATION) & (count > 1) & (count <= MOST_TEETH)
    return handles[found, :size], teeth[found]


def _merged(one: Ints, other: Ints, weight: Floats, size: int) -> Bools:
    """The sets that arise as the edges join their ends, the heaviest first."""
    leader, sets = np.arange(size + 1), [np.zeros(size + 1, bool)]
    joining = np.flatnonzero(weight > tolerances.INTEGRALITY)
    for e in joining[np.argsort(-weight[joining], kind="stable")].tolist():
        if (first := leader[one[e]]) != (second := leader[other[e]]):
            leader[leader == second] = first
            sets.append(leader == first)
    return np.array(sets)
