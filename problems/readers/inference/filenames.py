"""What the names of files, folders and groups say: train/steel_mu0p1/frame_003.csv."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, product

from problems import names
from problems.errors import InputError
from problems.readers.formats.name_numbers import NameNumber, split_names
from problems.readers.formats.paths import PART, find_parts, read_number, relative_names
from problems.readers.inference.variables import Kind, Origin, Variable, listed
from problems.readers.readings import Reading
from problems.readers.source import Source
from problems.store import RESERVED_NAMES

_CLOCKS = ("s", "ms", "us", "ns", "sec", "min", "h")
_COUNTERS = ("", "output", "out", "result", "results", "data", "file", "copy", *names.RUN_WORDS)

Slots = dict[str, str]  # the ways to write a number in a pattern, each with what it then is


def in_names(sources: Sequence[Source]) -> list[Variable]:
    """The numbers that differ between the sources' names, and the words if those differ too."""
    texts = relative_names(sources)
    if find_parts(texts):
        texts = [PART.sub("\0", text) for text in texts]  # which a pattern writes as *
    numbers, end, rests = split_names(texts)
    arrays = set(map(names.clean, sources[0].arrays)) - set(sources[0].scalars)
    held = {*RESERVED_NAMES, *(name for name in arrays if not names.is_parameter(name))}
    found: list[Variable] = []
    slots: list[Slots] = []
    for before, number in zip([None, *numbers], numbers, strict=False):
        own, ways = _number(number, held, sources[0])
        word = found[-1].word if before else ""
        is_measured = names.is_time(word) or not names.is_bookkeeping(word)
        if before and is_measured and number.may_be_decimals_of(before):
            name = found[-1].name
            if "{" not in min(slots[-1]):
                slots[-1] = {f"{before.gap}{{{name}}}": ""}
            ways = {min(ways): f"{name} is whole", "": f"{name} has decimals"}
            own = replace(own, kind=Kind.COUNT, may_be_decimals=True)
            if own.count == 1 and 0 < own.values[0] < 1000:  # and so is no date
                found[-1] = replace(found[-1], fault=f"{name} in the names may have decimals")
        found.append(own)
        slots.append(ways)
        held = held | {own.name} if own.count > 1 else held
    readings = _by_patterns(slots, end)
    found = [replace(own, readings=readings) for own in found if own.count > 1]

    words = [re.findall(r"[^\W_]+(?:\.\d+)?", rest.lower()) for rest in rests]
    shared = set.intersection(*map(set, words))
    rests = [" ".join(word for word in own if word not in shared) for own in words]
    return [*found, *[Variable.of_words("word", rests, Origin.PLAIN_NAME)] * (len(set(rests)) > 1)]


def _by_patterns(slots: list[Slots], end: str) -> tuple[Reading, ...]:
    """A reading for each way to write all the numbers."""
    readings = []
    for choice in islice(product(*slots), 8):
        meanings = filter(None, (ways[own] for ways, own in zip(slots, choice, strict=True)))
        readings.append(Reading(", and ".join(meanings), {"pattern": "".join(choice) + end}))
    return tuple(readings)


def _number(number: NameNumber, taken: set[str], source: Source) -> tuple[Variable, Slots]:
    """One number of all the names, with what the text around it says."""
    first, texts, word = number.tokens[0], number.texts, number.words[-1]
    name = _name(number.words, taken, first.is_first)
    try:
        (values, unit), fault = number.read(name), ""
    except InputError as error:
        values, unit, fault = tuple(map(read_number, texts)), "", str(error)
    kind = _kind(name, number, unit, source)
    if steps := _paraview_steps(texts, source) if kind is Kind.NUMBER else ():
        kind, values = Kind.TIME, values if len(set(map(len, texts))) == 1 else steps
    ways = {} if fault else number.spellings(name, kind not in (Kind.PARAMETER, Kind.NUMBER))
    if kind is not Kind.LABEL and (len(ways) > 1 or not number.is_plain):
        fault = fault or f"{name} in the names can be read in several ways"
    is_count = kind in (Kind.TIME, Kind.LABEL) or any(re.match(r"0\d", text) for text in texts)
    is_positive = number.mark == "-" and (word.lower() in names.POSITIVE or 0 in values)
    if is_marked := bool(ways and number.mark and not (is_count or is_positive)):
        ways[f"{{{name}}}"] = [read_number(own.text) for own in number.tokens]
    origin = Origin.NAME if kind is Kind.PARAMETER else Origin.PLAIN_NAME
    found = Variable(name, values, origin, kind, unit, word, fault=fault, is_marked=is_marked)
    found = replace(found, is_padded=_is_padded(texts))
    if found.count == 1 or not (found.is_open or kind in (Kind.PARAMETER, Kind.NUMBER)):
        return found, {number.gap + (first.text if found.count == 1 else "*"): ""}
    meanings = {slot: f"{name} is {listed(own)}" * found.is_open for slot, own in ways.items()}
    return found, {number.gap + slot: meaning for slot, meaning in meanings.items()}


def _is_padded(texts: list[str]) -> bool:
    return all(map(str.isdigit, texts)) and any(re.match(r"0\d\d", text) for text in texts)


def _paraview_steps(texts: list[str], source: Source) -> tuple[float, ...]:
    """ParaView saves the steps of `flow0` as flow0.9.csv, flow0.10.csv, and so on."""
    if "Points:0" not in source.arrays or not all(re.fullmatch(r"0\.\d+", own) for own in texts):
        return ()
    steps = tuple(float(text[2:]) for text in texts)
    return steps if max(steps) >= 10 and max(steps) - min(steps) < len(set(steps)) else ()


def _kind(name: str, number: NameNumber, unit: str, source: Source) -> Kind:
    """What a number is by its word and its unit."""
    word, texts, is_assigned = number.words[-1], number.texts, number.tokens[0].before[-1:] == "="
    is_count, is_clock = all(map(str.isdigit, texts)), unit in _CLOCKS
    is_field = bool(names.matching(word, source.arrays)) or names.may_be_time(word)
    is_quantity = (names.is_quantity(word) or names.is_quantity(name)) and not is_field
    is_frames = names.is_time(word) or word.lower() in names.STEP + names.SERIES
    if is_frames and (is_clock or not unit):
        return Kind.TIME
    is_symbol = is_assigned or (0 < len(word) < 4 and not is_field)  # as in tau5s
    if is_clock and not (is_quantity or is_symbol):
        return Kind.TIME
    if is_count and word and names.is_bookkeeping(word) and not unit:
        return Kind.LABEL
    if unit or is_assigned or names.is_parameter(word) or (is_quantity and not _is_padded(texts)):
        return Kind.PARAMETER
    if is_count and word.lower() in _COUNTERS:
        return Kind.LABEL
    steps = sorted(set(map(int, texts))) if is_count and word not in names.SYMBOLS else []
    is_dense = steps and steps[-1] - steps[0] < 1.5 * len(steps) - 0.5
    return Kind.COUNT if is_dense or _is_padded(texts) else Kind.NUMBER


def _name(words: list[str], taken: set[str], is_first: bool) -> str:
    """`Re` of cavity_Re100, but all of T_wall300. More words set it apart from a field."""
    is_known = names.is_parameter(words[-1]) or names.is_bookkeeping(words[-1])
    is_compound = len(words) > 1 and not is_known and (len(words[-2]) == 1 or not is_first)
    choices = ["_".join(words[-count:]) for count in range(1 + is_compound, len(words) + 1)]
    choices = [choice or "number" for choice in choices]
    choices += [f"{choices[0]}_value{index or ''}" for index in range(len(taken) + 1)]
    return next(choice for choice in choices if choice not in taken)
