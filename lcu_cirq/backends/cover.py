"""Which words one circuit's shots can serve: those whose middle strings commute qubit by qubit."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import attrs

from lcu_cirq.circuits.interference import HADAMARD, Recipe, middle_string, tapered
from lcu_cirq.operators.pauli import Pauli, Word
from lcu_cirq.problems.system import System

Cover: TypeAlias = dict[Recipe, dict[Word, int]]
"""For each circuit, the words that it reads, each with its row of scores."""


def separate(recipes: Mapping[Word, Recipe]) -> Cover:
    """Each word on its own shots, but for those that one test cannot tell apart."""
    cover: Cover = {}
    for word, recipe in recipes.items():
        cover.setdefault(recipe, {})[word] = 0
    return cover


def shared(system: System, recipes: Mapping[Word, Recipe], widest: int) -> Cover:
    """As few Hadamard tests as a greedy choice finds, each measuring at most `widest` qubits.

    A word is read by every test that can read it. One with nothing in the middle is read by all.
    """
    families: dict[Word, dict[Pauli, Word]] = defaultdict(dict)
    cover: Cover = {}
    for word, recipe in recipes.items():
        if (middle := middle_string(system, word)) is None:
            cover[recipe] = {word: 0}
        else:
            families[_with_middle(word, ())][middle] = word
    for bare, words in families.items():
        like = recipes[next(iter(words.values()))]
        if not any(words):
            cover[like] = {bare: 0}
        # Strings have to agree on the qubits that symmetries leave.
        alone = {string: attrs.evolve(like, word=(string,)) for string in words if string}
        left = {string: tapered(system, recipe)[1].word[0] for string, recipe in alone.items()}
        for basis in _bases(left.values(), widest - 1):
            read = tuple(string for string in left if set(left[string]) <= set(basis))
            if len(basis) >= widest:  # One long string is gathered on one qubit.
                read = tuple(string for string in read if left[string] == basis)
                cover |= {
                    attrs.evolve(like, word=words[s], test=HADAMARD): _rows(words, s) for s in read
                }
                continue
            middle = read[0] if like.symmetries else basis
            recipe = attrs.evolve(
                like, word=_with_middle(bare, middle), test=HADAMARD, strings=read * (len(read) > 1)
            )
            cover[recipe] = _rows(words, *read)
    return cover


def _rows(words: Mapping[Pauli, Word], *read: Pauli) -> dict[Word, int]:
    return {words[string]: row for row, string in enumerate((*read, ())) if string in words}


def _with_middle(word: Word, string: Pauli) -> Word:
    place = len(word) // 2
    return (*word[:place], string, *word[place + 1 :])


def _bases(strings: Iterable[Pauli], most: int) -> list[Pauli]:
    """Letters for at most `most` qubits each, such that every string agrees with one of them."""
    bases: list[dict[int, str]] = []
    for string in sorted(strings, key=lambda string: (-len(string), string)):
        letters = dict(string)
        agreeing = (basis for basis in bases if all(basis.get(q, p) == p for q, p in string))
        fitting = (basis for basis in agreeing if len(basis | letters) <= most)
        if (basis := min(fitting, key=lambda b: len(letters.keys() - b), default=None)) is None:
            bases.append(letters)
        else:
            basis |= letters
    return [tuple(sorted(basis.items())) for basis in bases]
