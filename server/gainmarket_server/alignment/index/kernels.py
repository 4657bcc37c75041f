"""The index's inner loops: counts of the bits that two series share, as tests of independence."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

from ...forecasting.arrays import Floats, Ints
from ...forecasting.compiled import compiled
from .bits import WORD, Words
from .summary import HEADER_FIELDS

# `Plane`, as Numba can read it.
_PRESENT, _ABOVE, _OUTWARD, _LARGE = range(4)

NEAR_LAGS = 8
"""Every test is tried at so many lags, on all the words."""

FAR_LAGS = 192
"""A plain correlation is tried up to this lag, which for hours is a week and a day."""

# Far lags are most of a scan's time. They read so many words, and a slower resolution has fewer.
_FAR_WORDS = 16
_SLOWER_FAR_LAGS = 48
# A relation may change sign, as heating turns to cooling. It is sought in spells of so many words,
# at the first few lags.
_SPELL_WORDS = 8
_SPELL_LAGS = 2
# With fewer slots in common, no count tells anything.
_FEWEST_SLOTS = 12
# The evidence of a stream that has too few. It ranks last, and may still fill a short list.
_UNTESTED = -1000.0
# Surprises a season apart share terms, which adds this much to the variance of a count.
_SEASONAL_INFLATION = 1.1
# Unrelated series are restless in the same seasons, so large surprises coincide this much more.
_SHARED_UNREST = 1.4
# A test with this much evidence is checked against other lags, which costs as much again as
# the stream's scan. It takes so many of them to tell anything.
_PROMISING = 2
_FEWEST_OTHER_LAGS = 16

# A stream gets hundreds of tests. Each has a share of its chance of a false alarm, and its evidence
# is z²/2 less the log of one over that share. The likeliest kinds of relation get the most.
_PLAIN_COST = np.log(2)
_OTHER_COST = np.log(6)
_OWN_PACE_COST = np.log(2)
_SLOWER_COST = np.log(8)
_LAG_COSTS = np.log(np.arange(1, FAR_LAGS + 1) * np.sum(1 / np.arange(1, FAR_LAGS + 1)))
# The normal's two tails are about exp(−z²/2) / 6 at the sizes of z that matter.
_TAIL_GAIN = np.log(6)


class _Test(NamedTuple):
    """One test of one stream.

    Attributes:
        score: z²/2, with the variance of its count taken as `inflation` times that of coin tosses.
        spell_words: The words in each count.
    """

    score: float
    cost: float
    inflation: float
    plane: int
    lag: int
    spell_words: int


def _count_ones(_: Any, word: Any) -> Any:
    """The processor's own count of a word's set bits, as Numba asks to be given it."""
    return types.int64(types.uint64), lambda _, builder, __, words: builder.ctpop(words[0])


_ones = cast(Callable[[Any], int], intrinsic(_count_ones))


@compiled
def _share_and_memory(present: Words, bits: Words, within: Words) -> tuple[float, float]:
    """In the slots `within`: the part of the bits that are set, and their autocorrelation."""
    one = np.uint64(1)
    slots = ones = pairs = both = 0
    for w in range(len(bits)):
        known = present[w] & within[w]
        is_set = bits[w] & within[w]
        slots += _ones(known)
        ones += _ones(is_set)
        pairs += _ones(known & known >> one)
        both += _ones(is_set & is_set >> one)
    share = (ones + 0.5) / (slots + 1)
    memory = (both - pairs * share**2) / ((pairs + 1) * share * (1 - share))
    return share, min(max(memory, -0.95), 0.95)


@compiled
def _inflation(memory: float, other_memory: float) -> float:
    """Of the variance of a count, by Bartlett's formula."""
    shared = max(memory * other_memory, 0.0)
    return _SEASONAL_INFLATION * (1 + shared) / (1 - shared)


@compiled
def _of_disagreements(count: int, slots: int, share: float, other_share: float) -> float:
    """z²/2 for so many differences between two series of bits."""
    expected = slots * (share + other_share - 2 * share * other_share)
    variance = 4 * slots * share * (1 - share) * other_share * (1 - other_share)
    # Each difference moves the count by one, however rare the bits are.
    return (count - expected) ** 2 / (2 * max(variance, slots / 8))


@compiled
def _of_coincidences(count: int, expected: float) -> float:
    """The same for more rare events than expected, by the Poisson likelihood."""
    if count <= expected + 2 * np.sqrt(expected):
        return 0.0
    return float(count * np.log(count / expected) - count + expected)


@compiled
def _of_spells(
    present: Words, above: Words, y_present: Words, y_above: Words, inflation: float
) -> float:
    """The same for a correlation whose sign changes with the seasons, by Chernoff's bound on χ²."""
    spells = 0
    squares = 0.0
    for start in range(0, len(present), _SPELL_WORDS):
        slots = opposed = 0
        for w in range(start, min(start + _SPELL_WORDS, len(present))):
            shared = present[w] & y_present[w]
            slots += _ones(shared)
            opposed += _ones((above[w] ^ y_above[w]) & shared)
        if slots >= _FEWEST_SLOTS:
            spells += 1
            squares += (slots - 2 * opposed) ** 2 / (slots * inflation)
    if spells < 2 or squares <= spells:
        return 0.0
    return float(squares - spells - spells * np.log(squares / spells)) / 2


@compiled
def _better(best: _Test, other: _Test) -> _Test:
    return other if other.score - other.cost > best.score - best.cost else best


@compiled
def _near(stream: Words, lagged: Words, start: int, offset: int, count: int) -> Any:
    """The best test at the near lags, and what a plain test at the far ones needs to know.

    The `count` words in common begin at `start` in the stream, and at `offset` in the labels.
    """
    present = stream[_PRESENT, start : start + count]
    above = stream[_ABOVE, start : start + count]
    outward = stream[_OUTWARD, start : start + count]
    large = stream[_LARGE, start : start + count]
    span = slice(offset, offset + count)
    labelled = lagged[0, _PRESENT, span]
    rising, memory = _share_and_memory(present, above, labelled)
    leaving, outward_memory = _share_and_memory(present, outward, labelled)
    rare, large_memory = _share_and_memory(present, large, labelled)
    y_rising, y_memory = _share_and_memory(labelled, lagged[0, _ABOVE, span], labelled)
    y_rare, y_large_memory = _share_and_memory(labelled, lagged[0, _LARGE, span], labelled)
    inflation = _inflation(memory, y_memory)
    curve_inflation = _inflation(outward_memory, y_memory)
    event_inflation = max(inflation, _inflation(large_memory, y_large_memory))
    best = _Test(-np.inf, 0.0, inflation, _ABOVE, 0, count)
    for lag in range(NEAR_LAGS):
        y_present = lagged[lag, _PRESENT, span]
        y_above = lagged[lag, _ABOVE, span]
        y_large = lagged[lag, _LARGE, span]
        slots = opposed = inward = events = opposed_events = 0
        for w in range(count):
            shared = present[w] & y_present[w]
            differs = (above[w] ^ y_above[w]) & shared
            coincides = large[w] & y_large[w]
            slots += _ones(shared)
            opposed += _ones(differs)
            inward += _ones((outward[w] ^ y_above[w]) & shared)
            events += _ones(coincides)
            opposed_events += _ones(coincides & differs)
        if slots < _FEWEST_SLOTS:
            continue
        plain = _of_disagreements(opposed, slots, rising, y_rising) / inflation
        curved = _of_disagreements(inward, slots, leaving, y_rising) / curve_inflation
        signed = (events - 2 * opposed_events) ** 2 / (2 * max(events, 1))
        coinciding = _of_coincidences(events, _SHARED_UNREST * slots * rare * y_rare)
        of_events = max(signed, coinciding) / event_inflation
        cost = _LAG_COSTS[lag] + _OTHER_COST
        plain_cost = _LAG_COSTS[lag] + _PLAIN_COST
        best = _better(best, _Test(plain, plain_cost, inflation, _ABOVE, lag, count))
        best = _better(best, _Test(curved, cost, curve_inflation, _OUTWARD, lag, count))
        best = _better(best, _Test(of_events, cost, event_inflation, _LARGE, lag, count))
        if lag < _SPELL_LAGS:
            varying = _of_spells(present, above, y_present, y_above, inflation)
            best = _better(best, _Test(varying, cost, inflation, _ABOVE, lag, _SPELL_WORDS))
    return best, rising, y_rising, inflation


@compiled
def _count_by_lag(present: Words, bits: Words, by_word: Words, words: Ints, counts: Ints) -> None:
    """Fill `counts`, (2, lags), with the slots in common and the differences, in these words."""
    slots = counts[0]
    opposed = counts[1]
    counts[:] = 0
    for w in words:
        y_present = by_word[w, _PRESENT]
        y_above = by_word[w, _ABOVE]
        for lag in range(len(slots)):
            shared = present[w] & y_present[lag]
            slots[lag] += _ones(shared)
            opposed[lag] += _ones((bits[w] ^ y_above[lag]) & shared)


@compiled
def _score_beside_other_lags(
    test: _Test, present: Words, bits: Words, by_word: Words, lags: int
) -> float:
    """The test's score, less so far as the two series match at unrelated lags too.

    They do if what is left of their seasons swells and shrinks, as that of counts does.
    """
    counts = np.empty((2, lags), np.int64)
    squares = 0.0
    tries = 0
    for start in range(0, len(present), test.spell_words):
        words = np.arange(start, min(start + test.spell_words, len(present)))
        _count_by_lag(present, bits, by_word, words, counts)
        for lag in range(lags):
            slots, opposed = counts[:, lag]
            if abs(lag - test.lag) >= NEAR_LAGS and slots >= _FEWEST_SLOTS:
                squares += (slots - 2 * opposed) ** 2 / slots
                tries += 1
    if tries < _FEWEST_OTHER_LAGS:
        return test.score
    return test.score / max(1.0, squares / tries / test.inflation)


@compiled
def scan(
    words: Words,
    starts: Ints,
    resolution: int,
    lagged: Words,
    by_word: Words,
    first_word: int,
    evidence: Floats,
    matches: Ints,
) -> None:
    """Raise each stream's evidence to its best at one resolution. Call it for the finest first.

    Args:
        words, starts: Stored summaries one after another, and where each begins.
        lagged: (near lags, planes, words) of the labels from `first_word` on, moved back by each.
        by_word: (words, the first two planes, far lags) of the same.
        evidence: Minus the log of the chance of so good a match, or −∞ with no time in common.
        matches: (streams, 3) of the resolution, plane and lag of each best match.
    """
    fields = words.view(np.int64)
    room = np.empty(2 * FAR_LAGS, np.int64)
    sample = np.empty(_FAR_WORDS, np.int64)
    for n in range(len(starts)):
        header = starts[n] + HEADER_FIELDS * resolution
        width = int(fields[header + 1])
        its_first = int(fields[header + 2]) // WORD + 1 - width
        first = max(first_word, its_first)
        count = min(first_word + lagged.shape[2], its_first + width) - first
        if count <= 0:
            continue
        begins = starts[n] + fields[header]
        stream = words[begins : begins + 4 * width].reshape(4, width)
        start = first - its_first
        offset = first - first_word
        best, rising, y_rising, inflation = _near(stream, lagged, start, offset, count)

        is_own_pace = evidence[n] <= _UNTESTED
        lags = min(FAR_LAGS if is_own_pace else _SLOWER_FAR_LAGS, count * WORD // 4)
        # Evenly through the words in common, so that no one gap takes them all.
        taken = min(count, _FAR_WORDS)
        for turn in range(taken):
            sample[turn] = turn * count // taken
        common = slice(start, start + count)
        present = stream[_PRESENT, common]
        labels = by_word[offset : offset + count]
        counts = room[: 2 * lags].reshape(2, lags)
        _count_by_lag(present, stream[_ABOVE, common], labels, sample[:taken], counts)
        for lag in range(NEAR_LAGS, lags):
            slots = counts[0, lag]
            opposed = counts[1, lag]
            # Nearly always under three standard errors, which is quicker to see than to weigh.
            if (slots - 2 * opposed) ** 2 > 9 * slots >= 9 * _FEWEST_SLOTS:
                plain = _of_disagreements(opposed, slots, rising, y_rising) / inflation
                cost = _LAG_COSTS[lag] + _PLAIN_COST
                best = _better(best, _Test(plain, cost, inflation, _ABOVE, lag, count))

        score = best.score
        if score - best.cost > _PROMISING and best.plane != _LARGE:
            bits = stream[best.plane, common]
            score = _score_beside_other_lags(best, present, bits, labels, lags)
        found = score - best.cost + _TAIL_GAIN - (_OWN_PACE_COST if is_own_pace else _SLOWER_COST)
        found = max(found, _UNTESTED)
        if found > evidence[n]:
            evidence[n] = found
            matches[n, 0] = resolution
            matches[n, 1] = best.plane
            matches[n, 2] = best.lag


@compiled
def correlations(many: Words, one: Words) -> Floats:
    """Of (series, 2, words) with (2, words): the slots that are present, and the bits in them.

    A slot that only one of a pair has counts as uncorrelated.
    """
    its_slots = 0
    for w in range(one.shape[1]):
        its_slots += _ones(one[0, w])
    found = np.zeros(len(many))
    for n in range(len(many)):
        own_slots = slots = left = right = both = 0
        for w in range(one.shape[1]):
            shared = many[n, 0, w] & one[0, w]
            own_slots += _ones(many[n, 0, w])
            slots += _ones(shared)
            left += _ones(many[n, 1, w] & shared)
            right += _ones(one[1, w] & shared)
            both += _ones(many[n, 1, w] & one[1, w] & shared)
        spread = float(left * (slots - left)) * right * (slots - right) * own_slots * its_slots
        if spread > 0:
            found[n] = (both * slots - left * right) * slots / np.sqrt(spread)
    return found
