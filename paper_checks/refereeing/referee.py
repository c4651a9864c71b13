"""Going through a paper in order.

A paper says much in prose that no program reads. So a display is refuted only if nothing in or around it leaves room
for another reading, or if one small edit makes it hold.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy as sp

from derive.errors import FluidqError, InputError, quoted, suggestion
from derive.measures import vocabulary
from derive.models.base import Model
from numeric.running.progress import tracked
from paper_checks.claims.judge import judge, unless_it_fails, verdict_of
from paper_checks.claims.records import DEFINITION, UPHELD, Claim, Outcome
from paper_checks.language.landmarks import landmarks
from paper_checks.language.nodes import Quantity
from paper_checks.language.reader import Relation
from paper_checks.language.relations import Chain, Role, chains
from paper_checks.language.symbols import Symbol, symbols_in
from paper_checks.refereeing import prose
from paper_checks.refereeing.displays import VARIABLES, Reading, read_display
from paper_checks.refereeing.meanings import Meanings, head_of, key_of, withheld_in
from paper_checks.refereeing.setting import Setting
from paper_checks.refereeing.support import support_missed
from paper_checks.sources.passages import Passage
from paper_checks.sources.reading import read_passages

_MOST_PASSAGES_AHEAD = 6
# A side condition that leaves a definition as general as it can be.
_ALL_LEVELS = r"[xt] [>≥] 0|0 [<≤] [xt](?: < \{inf\})?"


def referee(source: Path, keys: Mapping[str, Any], model: Model, name: str, labels: Sequence[str]) -> list[Outcome]:
    """`keys` are the context of the claims file. With `labels`, only those displays are judged."""
    passages = read_passages(source)
    displays = [passage for passage in passages if passage.is_display]
    if not displays:
        raise InputError(f"source: {quoted(source.name)} has no displayed mathematics, as in $$…$$ or an equation.")
    skipped, known = set(map(str, keys.get("skip", ()))), {n for one in displays for n in (one.label, *one.names)}
    for label in sorted(skipped - known):
        raise InputError(f"skip: no display has the label {quoted(label)}. {suggestion(label, sorted(known))}")
    passages = [passage for passage in passages if skipped.isdisjoint((passage.label, *passage.names))]
    reader, outcomes = _Referee(passages, {**keys, "withheld": withheld_in(passages)}, model, name), []
    for index in tracked(range(len(passages)), source.name):
        passage = passages[index]
        is_wanted = not labels or not set(labels).isdisjoint((passage.label, *passage.names))
        if not passage.is_display:
            reader.take_note(passage)
        elif (outcome := reader.verdict(index, is_wanted)) and is_wanted:
            outcomes.append(replace(outcome, printed=" ".join(passage.text.split())))
    return outcomes


class _Referee:
    def __init__(self, passages: Sequence[Passage], keys: Mapping[str, Any], model: Model, name: str) -> None:
        self._passages, self._name = passages, name
        self._meanings = Meanings(keys, model)
        self._setting = Setting(self._meanings, passages)
        self._case: str | None = None
        # By passage, what it was found to define when an earlier display needed that.
        self._defined_early: dict[Passage, tuple[list[str], list[Chain]]] = {}

    def take_note(self, passage: Passage) -> None:
        """Inline mathematics is not judged, but may define a symbol or set a condition."""
        # SymPy can fail in many ways on a fragment, and a fragment is owed no verdict.
        with suppress(Exception):
            if re.search(r"[=<>≤≥]|\\(?:[lg]e|equiv|coloneqq)", passage.text) and not passage.fault:
                if prose.names_a_symbol(passage) or re.search(r":=|=:|\\coloneqq|\\equiv", passage.text):
                    self._note_names(passage)
                self._setting.take_note(passage)
            elif prose.brings_in_a_constant(passage) and (head := head_of(passage.text)):
                self._doubt(head, passage)

    def _note_names(self, passage: Passage) -> None:
        for chain in chains(passage.text):
            self._meanings.note_family(chain)
        for chain in self._definitions_in(passage)[1]:
            if chain.signs[0] == "=" and (head := head_of(chain.sides[0])):
                claim = Claim(self._name, "", "", self._meanings.model, {**self._meanings.keys, "equation": chain.text})
                if self._meanings.is_of_the_paper(head) and (verdict := verdict_of(claim)) not in UPHELD:
                    self._doubt(head, passage)
                    if verdict == "refuted" and prose.gives_a_meaning(passage):
                        self._redefine(head, chain, passage)

    def _redefine(self, head: Symbol, chain: Chain, passage: Passage) -> None:
        """What follows is read in the new meaning, but is not refuted, since that may be for one case only."""
        if any(symbols_in(chain.sides[1])):
            with suppress(FluidqError):
                self._meanings.define(head, chain.sides[1].strip(), f"line {passage.line}")
                self._doubt(head, passage)

    def _doubt(self, head: Symbol, passage: Passage) -> None:
        if self._meanings.is_of_the_paper(head):
            why = f"may have a new meaning from line {passage.line}"
            self._meanings.unsure |= dict.fromkeys(self._meanings.names_of(head), why)

    def verdict(self, index: int, is_wanted: bool) -> Outcome | None:
        passage = self._passages[index]
        self._case = prose.open_case(passage, self._case)
        self._setting.has_chosen_units |= prose.speaks_of_units(passage)
        identifier = f"{self._name}-{passage.file}-{passage.line}-{index}"
        blank = Outcome(self._name, identifier, passage.label, "undecided", passage.text, passage.fault)
        blank = replace(blank, number=passage.number, line=passage.line)
        if passage.fault:
            return blank
        found = unless_it_fails(blank, lambda: self._verdict(index, blank, is_wanted))
        return replace(found, number=passage.number, line=passage.line, is_read=True)

    def _verdict(self, index: int, blank: Outcome, is_wanted: bool) -> Outcome:
        passage = self._passages[index]
        self._meanings.define_members(passage.text)
        for chain in chains(passage.text)[:1]:
            self._meanings.note_family(chain)
        try:
            defined, rest = self._definitions_in(passage)
            self._reading(passage, blank, defined, rest)
        except InputError:
            self._read_ahead(index)
            defined, rest = self._definitions_in(passage)
        defines = f"it defines {', '.join(defined)}"
        try:
            reading = self._reading(passage, blank, defined, rest)
        except InputError as error:
            outcome = self._in_part(passage, blank, rest, error) if is_wanted else blank
            return replace(outcome, reason=f"{defines}, and {outcome.reason}") if defined else outcome
        if reading is None:
            return replace(blank, verdict=DEFINITION, reason=defines)
        head = head_of(rest[0].sides[0])
        restated = head if head and self._meanings.is_of_the_paper(head) and rest[0].signs[0] == "=" else None
        if not (is_wanted or restated):
            self._setting.take_note(passage)
            return blank
        outcome = self._judged(reading, passage, may_redefine=restated is not None)
        if head and all(relation.left == relation.right for relation in reading.statement.relations):
            return replace(blank, verdict=DEFINITION, reason=f"it gives {key_of(head)} the meaning that it has")
        if restated and outcome.verdict == "undecided":
            self._doubt(restated, passage)
        self._setting.take_note(passage)
        return replace(outcome, reason=f"{defines}, and {outcome.reason}") if defined else outcome

    def _in_part(self, passage: Passage, blank: Outcome, stated: Sequence[Chain], error: InputError) -> Outcome:
        """Two sides of `a = b = c` can refute it, though the third cannot be read; but they cannot uphold it."""
        first, *others = stated
        sides = [side for side in first.sides if self._meanings.can_read(side)]
        if set(first.signs) == {"="} and 1 < len(sides) < len(first.sides):
            chain = Chain(sides, ["="] * (len(sides) - 1), first.role)
            with suppress(InputError):
                shorter = replace(passage, text=", ".join(one.text for one in (chain, *others)))
                reading = self._reading(shorter, blank, [], [])
                assert reading is not None
                outcome = self._judged(reading, passage, may_redefine=head_of(sides[0]) is not None)
                if outcome.verdict == "refuted":
                    return replace(outcome, reason=f"two of its sides differ: {quoted(chain.text, 200)}")
                if outcome.verdict in UPHELD:
                    return replace(blank, reason=f"the sides that can be read agree, but {error}")
        return replace(blank, reason=str(error))

    def _definitions_in(self, passage: Passage) -> tuple[list[str], list[Chain]]:
        """What it defines, and what else it states. One definition may rest on a later one in the same display."""
        defined, waiting = self._defined_early.get(passage) or ([], chains(passage.text))
        bounds = [chain.text for chain in waiting[1:] if not set(chain.signs) <= {"=", "≔"}]
        narrowed = [text for text in bounds if not re.fullmatch(_ALL_LEVELS, text)]
        for _ in range(len(waiting) + 1):
            fault: InputError | None = None
            rest: list[Chain] = []
            for chain in waiting:
                try:
                    rest += self._without_its_definition(chain, passage, defined, narrowed)
                except InputError as error:
                    fault, rest = fault or error, [*rest, chain]
            waiting = rest
            self._defined_early[passage] = defined, waiting
            if fault is None:
                return defined, waiting
        raise fault or InputError("it states nothing.")

    def _without_its_definition(
        self, chain: Chain, passage: Passage, defined: list[str], narrowed: Sequence[str]
    ) -> Iterator[Chain]:
        found = self._meanings.new_head(chain)
        if found is None:
            yield chain
            return
        index, head = found
        beside = index + 1 if chain.signs[index : index + 1] in (["="], ["≔"]) else index - 1
        if set(chain.signs) <= {"=", "≔"} and not head.arguments:
            # As in `m = E[Y] = a/b`, where the middle says in words what the formula gives.
            others = (k for k, side in enumerate(chain.sides) if k != index and self._meanings.can_read(side))
            beside = next(others, beside)
        body = chain.sides[beside].strip()
        is_a_number = not any(symbols_in(body))
        # As in "where $y = B$", which picks a value and names nothing.
        is_a_value = is_a_number or (head_of(body) is not None and not head.arguments and head.name in VARIABLES)
        if is_a_value and not passage.is_display:
            return
        try:
            self._meanings.require_no_false_product(body)
            self._meanings.define(head, body, f"line {passage.line}")
        except InputError as error:
            cause = re.sub(r"^definitions\.[^:]*: ", "", str(error))
            raise InputError(f"it would define `{key_of(head)}`, but {cause}") from None
        defined.append(key_of(head))
        if limited := next(iter((*narrowed, *prose.conditions_around(passage))), None):
            if not re.fullmatch(r"\s*[xt]\s*(?:>|\\geq?)\s*0\s*", limited):
                self._meanings.unsure |= dict.fromkeys(
                    self._meanings.names_of(head), f"is defined for {quoted(limited)}"
                )
        elif is_a_value:
            self._meanings.unsure |= dict.fromkeys(self._meanings.names_of(head), f"may be {body} in one case only")
        if len(chain.sides) > 2:
            sides = [side for k, side in enumerate(chain.sides) if k != index]
            gone = min(index, len(chain.signs) - 1)
            yield Chain(sides, [*chain.signs[:gone], *chain.signs[gone + 1 :]], chain.role)

    def _read_ahead(self, index: int) -> None:
        """A display is often followed by "where", and the definitions that it needs."""
        ahead = []
        for passage in self._passages[index + 1 : index + 1 + _MOST_PASSAGES_AHEAD]:
            if not prose.explains_the_last(passage):
                break
            ahead.append(passage)
        for passage in (*reversed(ahead), *ahead):
            with suppress(FluidqError):
                if not any(chain.signs[0] == "≔" and self._is_known(chain) for chain in chains(passage.text)):
                    self._definitions_in(passage)

    def _is_known(self, chain: Chain) -> bool:
        return (head := head_of(chain.sides[0])) is not None and self._meanings.is_known(head)

    def _reading(self, passage: Passage, blank: Outcome, defined: Sequence[str], rest: list[Chain]) -> Reading | None:
        """None if it holds nothing but definitions, with their side conditions."""
        text = " ".join(passage.text.split()) if "\n" not in passage.text.strip() else passage.text.strip()
        if defined:
            claimed = [chain for chain in rest if chain.role is Role.CLAIM and "=" in chain.signs]
            if not claimed:
                return None
            others = [chain for chain in rest if chain not in claimed]
            text = ", ".join(chain.text for chain in claimed) + "".join(f" for {chain.text}" for chain in others)
            rest[:] = [*claimed, *others]
        keys = {**self._meanings.keys, "label": passage.label, "equation": text}
        keys |= self._setting.limit_beside(passage)
        return read_display(Claim(self._name, blank.id, "", self._meanings.model, keys), self._meanings)

    def _judged(self, reading: Reading, passage: Passage, may_redefine: bool) -> Outcome:
        if "value" in reading.claim.keys:
            return self._setting.judged_number(reading)
        outcome = judge(reading.claim)
        if outcome.verdict in UPHELD and (unsure := self._meanings.doubts_about(str(reading.claim.keys["equation"]))):
            return replace(outcome, reason=f"{outcome.reason}, though {unsure[0]}")
        if outcome.verdict != "refuted":
            return outcome
        conditions, unread = self._setting.conditions_for(passage, reading)
        if conditions:
            reading.claim = reading.claim.assuming(*conditions)
            outcome = judge(reading.claim)
            if outcome.verdict != "refuted":
                return replace(outcome, reason=f"{outcome.reason}, under the conditions in the text")
        if inside := support_missed(reading.claim.model, outcome.counterexample):
            reading.claim = reading.claim.assuming(*inside)
            if (narrower := judge(reading.claim)).verdict != "refuted":
                reason = f"it fails at a level that has no mass. Where there is some, it is {narrower.verdict}"
                return replace(outcome, verdict="undecided", reason=reason, repair="")
            outcome = narrower
        relations = reading.statement.relations
        quantities = {node.key for relation in relations for node in relation.sides.atoms(Quantity)}
        doubts, bars = reading.doubts, reading.bars + self._setting.special_cases(reading.claim)
        doubts += self._setting.other_cases
        doubts += [f"the text has a condition that was not read, {quoted(text)}" for text in unread]
        hedge = prose.hedge(passage, has_a_top=landmarks(reading.claim.model)[-1] != sp.oo)
        doubts += [f"the text says {quoted(hedge)}"] if hedge else []
        doubts += ["it may give its left side a new meaning"] if may_redefine else []
        doubts += ["it may be meant for some of the states only"] if _holds_for_an_index(reading) else []
        if quantities.isdisjoint(vocabulary.NAMES) and (len(relations) == 1 or not _are_equations(relations)):
            doubts.append("it may be a condition, or an equation to be solved")
        doubts += ["a bound that is a number may be a requirement"] if any(map(_sets_a_target, relations)) else []
        bars += [f"the text says {quoted(word)}" for word in filter(None, [prose.disclaimer(passage), self._case])]
        if not _are_equations(relations):
            bars += doubts
        if not bars and (self._setting.has_chosen_units if outcome.repair else not doubts):
            bars = self._setting.unit_cases(reading.claim)
        if bars or (doubts and not outcome.repair):
            reason = f"it fails as it was read, but {'; and '.join((bars or doubts)[:2])}"
            return replace(outcome, verdict="undecided", reason=reason, repair="")
        return outcome


def _are_equations(relations: Sequence[tuple[sp.Expr, str, sp.Expr]]) -> bool:
    return all(sign == "=" for _, sign, _ in relations)


def _sets_a_target(relation: Relation) -> bool:
    return relation.sign != "=" and any(side.is_number and side not in (0, 1) for side in relation.sides)


def _holds_for_an_index(reading: Reading) -> bool:
    for values in reading.indices:
        keys = {**reading.claim.keys, "for": {letter: [value] for letter, value in values.items()}}
        if verdict_of(replace(reading.claim, keys=keys)) != "refuted":
            return True
    return False
