"""The user's wishes for pricers, applied to the classes."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from dwdsl.core.budget import Budget
from dwdsl.errors import DwdslError
from dwdsl.reformulation.decomposition import UNCHOSEN, BlockClass, Decomposition, block_of
from dwdsl.reformulation.recognition import Choice, KindTable, sentence
from dwdsl.structure.block import Declined


def with_pricers(
    decomposition: Decomposition, pricer: Any, kinds: KindTable, budget: Budget
) -> Decomposition:
    """A class for which `pricer` says "auto", or nothing, keeps the kind that it has.

    The plain form is taken for a pricer of the user's own, and for wishes that only it fits.
    """
    check_pricer(pricer, kinds)
    forms = [decomposition, *filter(None, [decomposition.plain])]
    wishes = pricer.values() if isinstance(pricer, Mapping) else [pricer]
    priced, errors = [], []
    for form in forms if all(isinstance(wish, str) for wish in wishes) else forms[::-1]:
        try:
            priced.append(replace(form, classes=tuple(priced_classes(form, pricer, kinds, budget))))
        except DwdslError as error:
            errors.append(error)
    if not priced:
        raise errors[0]
    return replace(priced[0], plain=priced[1]) if priced[1:] and priced[0].plain else priced[0]


def priced_classes(
    decomposition: Decomposition, pricer: Any, kinds: KindTable, budget: Budget
) -> Iterator[BlockClass]:
    """The classes with their kinds, each recognised only when it is asked for."""
    wishes = _wishes(decomposition, pricer)
    last: BlockClass | None = None
    for whole in decomposition.classes:
        if last is not None:
            for kind in (*kinds.special, *kinds.late):
                whole.recognition.learn_from(last.recognition, kind)
        for part, wish in _parts(decomposition, whole, [wishes[name] for name in whole.members]):
            yield (last := _priced(part, wish, kinds, budget))


def check_pricer(pricer: Any, kinds: KindTable) -> None:
    names = ("auto", *kinds.names)
    for wish in pricer.values() if isinstance(pricer, Mapping) else [pricer]:
        named = isinstance(wish, str) and wish in names
        if not (named or callable(wish) or hasattr(wish, "price")):
            raise DwdslError(
                f"{wish!r} is not a pricer; give {', '.join(map(repr, names))}, "
                "a function of your own, or a mapping from block names to these"
            )


def _wishes(decomposition: Decomposition, pricer: Any) -> dict[Hashable, Any]:
    members = [name for whole in decomposition.classes for name in whole.members]
    if not isinstance(pricer, Mapping):
        return dict.fromkeys(members, pricer)
    wishes: dict[Hashable, Any] = dict.fromkeys(members, "auto")
    classes = {whole.name: whole for whole in decomposition.classes}
    by_text = {str(name): name for name in members}
    # A wish for one member overrides that for its class.
    for key in sorted(pricer, key=lambda key: key not in classes):
        if key in classes:
            wishes |= dict.fromkeys(classes[key].members, pricer[key])
        elif key in wishes or key in by_text:
            wishes[key if key in wishes else by_text[key]] = pricer[key]
        else:
            known = ", ".join(map(repr, members[:8])) + (", ..." if len(members) > 8 else "")
            raise DwdslError(
                f"pricer= names the block {key!r}, but the blocks are {known or 'none'}"
            )
    return wishes


def _parts(
    decomposition: Decomposition, whole: BlockClass, wishes: list[Any]
) -> Iterator[tuple[BlockClass, Any]]:
    """Members with different pricers cannot be priced as one."""
    parts: dict[Any, list[int]] = {}
    for k, wish in enumerate(wishes):
        parts.setdefault(wish if isinstance(wish, str) else id(wish), []).append(k)
    for chosen in parts.values():
        if len(parts) == 1:
            yield whole, wishes[0]
            continue
        members = tuple(whole.members[k] for k in chosen)
        variables, rows = whole.variables[chosen], whole.rows[chosen]
        mip, answers = whole.block.mip, whole.recognition.answers
        coupled = whole.block.priced & ~whole.block.only_costs
        block = block_of(decomposition.problem, mip, coupled, variables[0], rows[0])
        block = replace(block, pressure=whole.block.pressure)
        part = replace(
            whole,
            name=class_name(members),
            members=members,
            multiplicity=(len(chosen), len(chosen)),
            block=block,
            variables=variables,
            rows=rows,
            recognition=replace(whole.recognition, block=block, answers={**answers}),
        )
        yield part, wishes[chosen[0]]


def class_name(members: tuple[Hashable, ...]) -> str:
    """No member of a larger class has its name, so a mapping can name either."""
    return str(members[0]) if len(members) == 1 else f"{members[0]}..{members[-1]}"


def _priced(part: BlockClass, wish: Any, kinds: KindTable, budget: Budget) -> BlockClass:
    budget.check()
    if not isinstance(wish, str):
        best = kinds.best(part.recognition, budget)
        kind = kinds.custom(best.kind)
        reason = kind.describe(part.block, best.structure)
        return replace(part, kind=kind, reason=reason, structure=best.structure, custom=wish)
    if wish == "auto" and part.kind is not UNCHOSEN:
        return part
    if wish == "auto":
        choice: Choice | Declined = kinds.best(part.recognition, budget)
    else:
        choice = kinds.named(wish, part.recognition, budget)
    if isinstance(choice, Declined):
        raise DwdslError(
            f"the {wish} pricer does not fit block {part.name}: {sentence(choice.reason)} "
            "Leave the choice to pricer='auto', or ask for 'mip'."
        )
    kind, structure = choice.kind, choice.structure
    return replace(part, kind=kind, reason=choice.reason, structure=structure, custom=None)
