"""Bytes to text, on files too short for a statistical guess."""

import random
from contextlib import suppress

import pytest

from problems import InputError
from problems.readers.text import decode

LINES = ("a.tsp", "*.txt", "~/d", "../h", "'my file'", "b --size 5", "½ kg", "€5", "x°", "–")


def short_lists():
    rng = random.Random(0)
    return ["\n".join([*rng.choices(LINES, k=rng.randint(1, 5)), ""]) for _ in range(300)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_short_list_in_unicode_reads_as_written(encoding):
    for text in short_lists():
        assert decode(text.encode(encoding), None) == text


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le", "utf-16-be"])
def test_one_in_an_unmarked_encoding_is_never_misread(encoding):
    read = {}
    for text in short_lists():
        with suppress(InputError):
            read[text] = decode(text.encode(encoding), None)
    assert read
    assert list(read.values()) == list(read)
