"""How the effort is split between the search and HiGHS on the compact model."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from dwdsl.master.space import VariableSpace
from dwdsl.reformulation.block_kind import Effort


class Shares:
    """A share is the seconds that HiGHS gets for each second of the search.

    The search first has a head start, within which an easy model is over before a second process
    is worth starting. The longer one is for kernels, and for a pricer of the user's.
    """

    general_head_start, special_head_start = 0.1, 0.6
    leading, level, trailing = 4.0, 1.0, 0.07  # HiGHS's share, by where it stands
    # Its share where the kind of block is known to beat the compact model, unless it has the
    # better bound all the same, with a gap below `close`.
    hopeless, close = 0.04, 0.1
    # Beside kernels, HiGHS trails if its gap is `lead` times the search's, or if the second half of
    # the search's time has left only `gain` of the search's gap.
    lead, gain = 4.0, 0.85

    def __init__(self, space: VariableSpace) -> None:
        classes = space.classes
        self._is_one_mip = space.is_single and len(classes) == 1 and space.efforts == {Effort.MIP}
        # On unbounded integers HiGHS may never end where the pricer does, so that gets some time.
        is_endless = np.isinf(space.upper - space.lower)[space.integer].any()
        self.is_whole = self._is_one_mip and not is_endless
        # A master with a row for each arc has kept the weak part of the compact model.
        arcs = max((each.block.mip.integer.sum() for each in classes), default=0)
        is_light = space.num_rows < arcs or not space.num_own
        self.is_ours = (
            is_light
            and space.most.sum() > 1
            and all(each.kind.beats_compact(each) for each in classes)
        )
        self._has_kernels = space.efforts == {Effort.KERNEL}
        # On set-ups with amounts its cuts come late, and then often end the solve.
        self._least = self.level if space.mixes_amounts else self.trailing
        is_special = self._has_kernels or Effort.UNKNOWN in space.efforts
        self.head_start = self.special_head_start if is_special else self.general_head_start
        self.head_start *= not self._is_one_mip
        self._gaps = deque([(0.0, math.inf)])  # the search's, from half its time on

    def of(self, now: float, best: float, ours: float, theirs: float, has_root: bool) -> float:
        """HiGHS's share at this time of the search, from the best value and both sides' bounds.

        Until the search has solved its root's LP, its bound says little of what is to come.
        """
        if self._is_one_mip:
            return self.leading
        is_gaining = self._is_gaining(now, best - ours)
        is_behind = ours < theirs and not math.isclose(ours, theirs, rel_tol=1e-6)
        if self.is_ours:
            is_close = best - theirs < self.close * abs(theirs)
            return self.level if is_behind and is_close else self.hopeless
        if not self._has_kernels:
            return self.leading if is_behind or theirs == -math.inf else self.level
        if has_root and is_behind:
            return self.leading
        is_far_ahead = math.inf > best - theirs > self.lead * (best - ours)
        is_ahead = ours > theirs and has_root and is_gaining
        return self._least if is_far_ahead or is_ahead else self.level

    def _is_gaining(self, now: float, gap: float) -> bool:
        self._gaps.append((now, gap))
        while self._gaps[1][0] <= now / 2:
            self._gaps.popleft()
        return gap < self.gain * self._gaps[0][1]
