import pytest

from problems import InputError
from sweep.expressions import Expression, quoted

KNOWN = {"n": 7, "x": 0.5, "kind": "acs", "level": "10", "tiny": "1e-04", "off": None, "a.b": True}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * n ^ 2 - -1", 100),
        ("-2 ^ 2", -4),
        ("2 ** 3 ** 2", 512),
        ("2 * n %% 4", 6),  # as in R
        ("2 * n % 4", 2),  # as in Python
        ("n %/% 2 + max(1, x, 3) + ceiling(x)", 7),
        ("kind == 'acs' & !(n < 3) && a.b", True),
        ('kind in ["as", "acs"] and n not in (1, 2) or false', True),
        ("! n == 3", True),
        ("n %in% 5:9", True),
        ("level %in% c(1, 10)", True),
        ("level > 9", False),  # as texts
        ("as.numeric(level) > 9", True),
        ("tiny == 0.0001", True),
        ("off > 1", None),
        ("off > 1 | TRUE", True),
        ("off > 1 & FALSE", False),
        ("off > 1 & TRUE", None),
        ("!(off %in% c(1, 2))", True),
        ("is.na(off + 1)", True),
        ("n / 0 > 1e300", True),
        ("9 ^ 9 ^ 9 ^ 9", None),
        ("`a.b` == True", True),
    ],
)
def test_an_expression_means_what_it_does_in_r(text, value):
    assert Expression(text).value(KNOWN) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "unknown function"),
        ("n = 3", "write =="),
        ("1 < n < 9", "chained"),
        ("(n > 1", "ends too soon"),
        ("", "ends too soon"),
        ("n[0]", "cannot stand there"),
        ("(" * 5000 + "1" + ")" * 5000, "nested too deeply"),
        ("1" + "+1" * 5000, "nested too deeply"),
        ("kind + 1", "is a text"),
        ("kind", "not true or false"),
        ("n == c(1, 2)", "test it with"),
        ("n %in% 1:1e12", "too long"),
        ("sqrt(1, 2)", "argument"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_no_expression_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text).holds(KNOWN)


@pytest.mark.parametrize("name", ["plain", "a.b", "two words", "TRUE", "Inf", "a-b"])
def test_any_name_can_be_quoted(name):
    assert Expression(f"{quoted(name)} + 1").value({name: 4}) == 5
    assert (quoted(name) == name) == (name in ("plain", "a.b"))
