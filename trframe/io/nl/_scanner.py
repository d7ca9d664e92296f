"""Whole lines of a .nl file's text, as keys and numbers."""

from contextlib import suppress

import numpy as np

from ..._numerics.linalg.patterns import ranges
from ...core import Array

_BYTES = np.uint64(0x0101010101010101)  # times a byte, it repeats that eight times


def scanned(data: bytes) -> tuple[Array, Array, Array, Array, dict[int, str]]:
    """For each line that is not blank: its key, its count of numbers, and whether one is bad.

    Then all numbers, and the names that some records end in. `data` begins and ends with a newline.
    """
    codes = np.frombuffer(data + bytes(8), np.uint8)
    breaks, codes = np.flatnonzero(codes == ord("\n")), np.maximum(codes, ord(" "))
    is_filled = codes > ord(" ")
    firsts, ends = (np.flatnonzero(is_filled[1:] != is_filled[:-1]) + 1).reshape(-1, 2).T.copy()
    earlier = np.searchsorted(firsts, breaks)  # the words before each line
    counts = np.diff(earlier)
    heads, counts = earlier[:-1][counts > 0], counts[counts > 0]
    keys = codes[firsts[heads]]
    keys[keys < ord("A")] = 0
    firsts[heads] += keys > 0

    is_number, names = firsts < ends, {}
    counts -= ~is_number[heads]
    for record in np.flatnonzero(((keys == ord("S")) | (keys == ord("F"))) & (counts > 0)).tolist():
        word = heads[record] + counts[record] - is_number[heads[record]]
        names[record] = data[firsts[word] : ends[word]].decode("utf-8", "replace")
        is_number[word], counts[record] = False, counts[record] - 1
    numbers, bad = _numbers(codes, firsts[is_number], (ends - firsts)[is_number])
    is_bad = np.zeros(len(keys), bool)
    if bad:
        is_bad[np.searchsorted(np.cumsum(counts), bad, "right")] = True
    return keys, counts, is_bad, numbers, names


def _numbers(codes: Array, firsts: Array, lengths: Array) -> tuple[Array, list[int]]:
    """The value of each word, and which words have none."""
    is_negative = codes[firsts] == ord("-")
    numbers, is_read = _whole_numbers(codes, firsts + is_negative, lengths - is_negative)
    np.negative(numbers, numbers, where=is_negative)
    others, bad = np.flatnonzero(~is_read), []
    words = codes[ranges(firsts[others], lengths[others] + 1)].tobytes().split()
    with suppress(ValueError):
        values = {word: float(word) for word in set(words)}  # a model repeats most of its constants
        numbers[others] = np.fromiter(map(values.__getitem__, words), float, len(words))
        return numbers, []
    for index, word in zip(others.tolist(), words):
        try:
            numbers[index] = float(word)
        except ValueError:
            bad.append(index)
    return numbers, bad


def _whole_numbers(codes: Array, firsts: Array, lengths: Array) -> tuple[Array, Array]:
    """Most words are up to eight digits, which fit one integer. Also which words are so."""
    eights = np.ndarray(len(codes) - 7, "<u8", codes, strides=1)[firsts]
    # The shift drops what follows the word, and puts zeros before it.
    digits = (eights ^ _BYTES * ord("0")) << (8 * (8 - lengths.clip(1, 8))).astype(np.uint64)
    are_digits = (digits | digits + _BYTES * (127 - 9)) & _BYTES * 128 == 0
    for width, mask in (1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0xFFFFFFFF):
        digits = (digits * 10**width + (digits >> 8 * width)) & mask  # joins neighbouring groups
    return digits.astype(float), are_digits & (lengths > 0) & (lengths <= 8)
