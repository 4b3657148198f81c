"""Which problems a user means by names, suites, `held-out` and `tuned-on`."""

from collections.abc import Collection, Iterable, Mapping

from problems.errors import InputError, unknown
from problems.suites import builtin
from problems.suites.naming import short_names

HELD_OUT, TUNED_ON = "held-out", "tuned-on"


def select_problems(
    wanted: Iterable[str], suites: Mapping[str, str | None], tuned_on: Collection[str]
) -> list[str]:
    """Return the problems that any of the `wanted` texts names.

    `suites` gives each problem's suite, and their order.
    """
    groups: dict[str, list[str]] = {
        HELD_OUT: [name for name in suites if name not in tuned_on],
        TUNED_ON: [name for name in suites if name in tuned_on],
    }
    for name, suite in suites.items():
        groups.setdefault(suite or name, []).append(name)
    for name, short in short_names(suites).names.items():
        groups.setdefault(short, []).append(name)
    groups |= {name: [name] for name in suites}
    spellings = {_plain(text): text for text in groups}
    chosen: set[str] = set()
    for text in wanted:
        if (key := text if text in groups else spellings.get(_plain(text))) is None:
            found = [each.name for each in builtin.build(text) or () if each.name in suites]
            if not found:
                raise unknown("problem or suite", text, groups)
            chosen.update(found)
        elif not groups[key]:
            raise InputError(f"none of the final problems is {key.replace('-', ' ')}")
        else:
            chosen.update(groups[key])
    return [name for name in suites if name in chosen]


def _plain(text: str) -> str:
    return "".join(text.lower().replace("_", "-").replace("held out", HELD_OUT).split())
