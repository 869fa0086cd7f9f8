"""What a column's name says: the quantity, the axis, the unit, and the sensor it belongs to."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from starwatch_drivers.quantities import unit_names
from starwatch_drivers.quantities import vocabulary as words
from starwatch_drivers.quantities.unit_names import Vector

MAX_NAME_LENGTH = 400
_BRACKETS = re.compile(r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]|\{[^{}]*\}")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # as East Asian keyboards type them
_WORD = re.compile(r"[^\W\d_]+|\d+")
_HUMP = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^A-Z]+")
_PIECES = re.compile("|".join(sorted(words.ALL, key=lambda word: (-len(word), word))))
_LABELLED = re.compile(rf"(.{{3,}}?)({'|'.join(sorted(words.KINDS))})([xyz])")
_EDGES = " \t_-./\\:,;|"


class Token(NamedTuple):
    word: str
    start: int
    end: int


@dataclass(frozen=True, slots=True)
class Component:
    """A column that holds one axis of a vector."""

    kind: Vector | None
    """None for a bare axis, whose quantity the file's name or a unit must tell."""
    axis: str
    """x, y, z or a digit."""
    label: str
    """The rest of the name, which in a wide file is the sensor's."""
    unit: str
    qualifiers: frozenset[str]


def _plain(word: str) -> str:
    """Lower case with no accents, and of the same length."""
    return "".join(unicodedata.normalize("NFKD", char)[0].lower()[0] for char in word)


def _split(word: str) -> list[str] | None:
    """The known words that were run together to make this one."""
    if word in words.ALL or (word[:-1] in words.LETTERS and word[-1] in "xyz"):
        return [word]
    pieces = _PIECES.findall(word)
    if "".join(pieces) == word and not words.ANCHORS.isdisjoint(pieces):
        return pieces
    return None


def tokens(name: str) -> list[Token]:
    """The name's words, in any letter case and with or without separators."""
    found: list[Token] = []
    for match in _WORD.finditer(name[:MAX_NAME_LENGTH]):
        pieces = _split(_plain(match[0]))
        if pieces is None:
            pieces = []
            for hump in map(_plain, _HUMP.findall(match[0])):
                labelled = _LABELLED.fullmatch(hump)
                pieces += _split(hump) or (labelled.groups() if labelled else [hump])
        at = match.start()
        for piece in pieces:
            if found and (phrase := words.PHRASES.get((found[-1].word, piece))):
                found[-1] = Token(phrase, found[-1].start, at + len(piece))
            else:
                found.append(Token(piece, at, at + len(piece)))
            at += len(piece)
    return found


def without_unit(name: str) -> tuple[str, str]:
    """The name without its last bracket, and what that held. An index or an axis stays in the name."""
    name = re.sub(r"[(\[]([0-3xyzXYZ])[)\]]", r"_\1", name[:MAX_NAME_LENGTH].translate(_WIDE_BRACKETS))
    brackets = list(_BRACKETS.finditer(name))
    if not brackets:
        return name, ""
    last = brackets[-1]
    return f"{name[: last.start()]} {name[last.end() :]}".strip(), last[0][1:-1].strip()


def _kinds(found: list[Token]) -> list[tuple[int, int, int, Vector]]:
    """Every mention of a quantity: how weak it is, its first and last token, and the kind."""
    mentions: list[tuple[int, int, int, Vector]] = []
    for at, (word, _, _) in enumerate(found):
        if at and (kind := words.PAIRS.get((found[at - 1].word, word))):
            mentions.append((0, at - 1, at, kind))
        elif word in words.KINDS:
            mentions.append((0, at, at, words.KINDS[word]))
        elif word[:-1] in words.LETTERS and word[-1] in "xyz":
            mentions.append((1, at, at, words.LETTERS[word[:-1]]))
        elif word in words.LETTERS:
            mentions.append((2, at, at, words.LETTERS[word]))
    return mentions


@lru_cache(maxsize=4096)
def kind_of(text: str) -> tuple[Vector | None, frozenset[str], str]:
    """The quantity that a file's name or a cell mentions, its qualifiers, and the rest of the text."""
    found = tokens(text)
    for weakness, first, last, kind in _kinds(found):
        if weakness == 0:
            first, last = _widen(found, first, last)
            rest = text[: found[first].start].strip(_EDGES) or text[found[last].end :].strip(_EDGES)
            return kind, frozenset(token.word for token in found[first : last + 1]), rest
    return None, frozenset(token.word for token in found), text


def _widen(found: list[Token], first: int, last: int) -> tuple[int, int]:
    """The span with the qualifiers that touch it."""
    while first and found[first - 1].word in words.QUALIFIERS:
        first -= 1
    while last + 1 < len(found) and found[last + 1].word in words.QUALIFIERS:
        last += 1
    return first, last


def _ends_a_part_number(found: list[Token], at: int) -> bool:
    """As the x of AK0991x does."""
    before = found[at - 1]
    return at > 0 and before.end == found[at].start and before.word.isdigit() and len(before.word) > 2


def _core(found: list[Token]) -> tuple[Vector | None, str, set[int]] | None:
    """The likeliest quantity and axis, with the tokens that spell them."""
    axes = [at for at, token in enumerate(found) if token.word in ("x", "y", "z")]
    axes = [at for at in axes if not _ends_a_part_number(found, at)] or axes
    options = []
    for weakness, first, last, kind in _kinds(found):
        if weakness == 1:
            options.append((1, 0, -first, kind, found[first].word[-1], {first}))
            continue
        numbered = [len(found) - 1] if weakness == 0 and found[-1].word in ("0", "1", "2", "3") else []
        for at in axes or numbered:
            distance = at - last if at > last else first - at + 1
            between = [token.word for token in found[last + 1 : at]]
            # A lone letter counts only just before its axis, as in a_x or a1x: most are something else.
            if weakness == 0 or (at > last and all(w.isdigit() or w in words.FRAMES for w in between)):
                rank = weakness if axes else 3
                options.append((rank, distance, -first, kind, found[at].word, {*range(first, last + 1), at}))
    if options:
        return min(options, key=lambda option: option[:3])[3:]
    return (None, found[axes[-1]].word, {axes[-1]}) if axes else None


def kind_of_chip(text: str) -> Vector | None:
    """Android apps name a column after its chip, and some chips measure only one quantity."""
    starts = [match.start() for match in re.finditer(r"[^\W_]+", text)]
    chips = words.CHIP_KINDS.items()
    return next((kind for kind, chip in chips if any(chip.match(text.lower(), at) for at in starts)), None)


@lru_cache(maxsize=4096)
def component(name: str) -> Component | None:
    """What the name says, if it is that of a vector's axis."""
    text, unit = without_unit(name)
    found = tokens(text)
    core = _core(found)
    if core is None:
        return None
    kind, axis, used = core
    kind = kind or kind_of_chip(text)
    low, high = min(used), max(used)
    first, last = _widen(found, low, high)
    qualifiers = {*range(first, low), *range(high + 1, last + 1)}
    inner = [at for at in range(low, high) if at not in used]
    if not any(found[at].word.isdigit() for at in inner) or found[high - 1].word in words.QUALIFIERS:
        qualifiers |= {at for at in inner if found[at].word in words.QUALIFIERS | words.FRAMES}
    rest, at = [], 0
    for index in sorted(used | qualifiers):
        rest.append(text[at : found[index].start].strip(_EDGES))
        at = found[index].end
    rest.append(text[at:].strip(_EDGES))
    labels = rest[:1] if rest[0] else []
    for piece in filter(None, rest[1:]):
        kinds = [kind] if kind else unit_names.VECTORS
        if not unit and any(unit_names.lookup(each, piece.removeprefix("in ")) for each in kinds):
            unit = piece.removeprefix("in ")
        elif not (labels and labels[0].endswith(piece)):  # Delsys repeats the sensor's number
            labels.append(piece)
    said = {found[at].word for at in qualifiers} | words.DERIVED.intersection(t.word for t in tokens(unit))
    return Component(kind, axis, "_".join(labels), unit, frozenset(said))


def time_unit(name: str) -> str:
    """The unit of time in a column's name, or nothing."""
    text, unit = without_unit(name)
    spellings = [unit, *re.split(r"[\W_]+", unit), *reversed(re.split(r"[\W_]+", text))]
    spellings += [token.word for token in reversed(tokens(text)) if len(token.word) > 1]
    return next((spelling for spelling in spellings if unit_names.lookup("time", spelling)), "")
