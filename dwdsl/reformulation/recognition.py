"""Which kind a class of blocks has: the first in the table that recognises it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from dwdsl.core.budget import Budget
from dwdsl.core.mip import Mip
from dwdsl.reformulation.block_kind import BlockKind
from dwdsl.structure.block import Block, Declined


@dataclass(frozen=True, eq=False)
class Choice:
    kind: BlockKind
    reason: str
    structure: Any = None


@dataclass(eq=False)
class Recognition:
    """What is known of a block. Recognising can be slow, so each kind's answer is kept."""

    block: Block
    answers: dict[Callable[[Block, Budget], Any], Any] = field(default_factory=dict)

    def learn_from(self, other: Recognition, kind: BlockKind) -> None:
        """Blocks that differ only in their costs, as sites often do, can share a structure.

        And what stood in the way of one block is the first thing to look for in the next.
        """
        known = other.answers.get(kind.recognise)
        if known is None or kind.recognise in self.answers:
            return
        if isinstance(known, Declined):
            if known.again and (refusal := known.again(self.block)):
                self.answers[kind.recognise] = refusal
        elif kind.ignores_costs:
            pairs = zip(_points(self.block.written_rows), _points(other.block.written_rows))
            if all(ours.tobytes() == theirs.tobytes() for ours, theirs in pairs):
                self.answers[kind.recognise] = known

    def fit(self, kind: BlockKind, budget: Budget) -> Choice | Declined:
        if kind.recognise not in self.answers:
            self.answers[kind.recognise] = kind.recognise(self.block, budget)
        if isinstance(found := self.answers[kind.recognise], Declined):
            return found
        return Choice(kind, kind.describe(self.block, found), found)


@dataclass(frozen=True)
class KindTable:
    special: tuple[BlockKind, ...]  # in the order in which they are tried
    general: BlockKind  # takes any block
    custom: Callable[[BlockKind], BlockKind]  # for a user's pricer, given the kind that backs it up
    # Tried only once the blocks are settled, and routes have been looked for in every way.
    late: tuple[BlockKind, ...] = ()

    @property
    def early(self) -> KindTable:
        return replace(self, late=())

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(kind.name for kind in (*self.special, *self.late, self.general)))

    def named(self, name: str, recognition: Recognition, budget: Budget) -> Choice | Declined:
        """Several kinds may have the name. If none fits, the reason is the first one's."""
        refusals = []
        for kind in (*self.special, *self.late, self.general):
            if kind.name == name:
                if isinstance(found := recognition.fit(kind, budget), Choice):
                    return found
                refusals.append(found)
        return refusals[0]

    def best(self, recognition: Recognition, budget: Budget) -> Choice:
        declined, chosen = [], None
        for kind in self.special:
            if isinstance(found := recognition.fit(kind, budget), Choice):
                chosen = found
                break
            declined.append((kind, found))
        if chosen and not chosen.kind.is_makeshift(chosen.structure):
            return chosen
        obstacles = []
        # A kind that bears a makeshift's name only widens it, and is no better.
        for kind in (each for each in self.late if not chosen or each.name != chosen.kind.name):
            if isinstance(found := recognition.fit(kind, budget), Choice):
                missed = _near_miss([each for each in declined if each[0].has_paths])
                return replace(found, reason=" ".join([found.reason, *missed]))
            obstacles += [sentence(f"It is {kind.near_miss}: {found.reason}")] * found.close
        others = (f"{kind.noun} ({clause(why.reason)})" for kind, why in declined if kind.noun)
        said = _near_miss(declined) or [f"The block is neither {' nor '.join(others)}."]
        return chosen or Choice(self.general, " ".join([*said, *obstacles]))


def _near_miss(declined: list[tuple[BlockKind, Declined]]) -> list[str]:
    close = [(kind, why) for kind, why in declined if why.close]
    return [sentence(f"The block is {kind.near_miss}: {why.reason}") for kind, why in close[-1:]]


def _points(mip: Mip) -> tuple[Any, ...]:
    """The arrays that say which points a block has."""
    rows = (mip.row_lower, mip.row_upper, mip.matrix.start, mip.matrix.index, mip.matrix.value)
    return *rows, mip.lower, mip.upper, mip.integer


def clause(text: str) -> str:
    return text.rstrip(".")


def sentence(text: str) -> str:
    return clause(text) + "."
