"""How numbers and lists are written."""

from math import inf, nan

import pytest

from sweep import formats


@pytest.mark.parametrize(
    ("write", "texts"),
    [
        (formats.number, {None: "–", nan: "–", inf: "∞", -inf: "-∞", 12.0: "12", 1e16: "1e+16"}),
        (formats.number, {123456789.0: "123456789", 1234567.891: "1234567.89", 1 / 3: "0.3333333"}),
        (formats.number, {123456.789: "123456.8", 1.234567e-5: "1.235e-05"}),
        (formats.short, {1234.56: "1235", 12.345: "12.3", 0.00012345: "0.000123"}),
        (formats.scientific, {0.0: "0", inf: "∞", 1234.5: "1.23e+03"}),
        (formats.probability, {0.0: "<1e-300", 0.04567: "0.0457"}),
        (formats.count, {None: "–", inf: "∞", 1234567.4: "1,234,567"}),
        (formats.percent, {None: "–", nan: "–", 0.25: "25%", 0.9996: ">99.9%", 1.0: "100%"}),
    ],
)
def test_a_number_is_written_to_suit_its_size(write, texts):
    assert {value: write(value) for value in texts} == texts


def test_counts_and_lists_read_as_english():
    assert [formats.plural(n, "run") for n in (1, 1200)] == ["1 run", "1,200 runs"]
    assert [formats.some("abc", most) for most in (3, 1)] == ["a, b, c", "a and 2 more"]
    assert [*map(formats.is_missing, [None, nan, 0.0, "nan"])] == [True, True, False, False]
