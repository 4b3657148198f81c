"""Any text as LaTeX, so that it stays text; and how wide it will be."""

import unicodedata

_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
}
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},  # or they bind to a \\
    **{k: f"$\\{name.title() if k.isupper() else name}$" for k, name in _GREEK.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "…": r"\dots{}",
    "∞": r"$\infty$",
    "±": r"$\pm$",
    "–": "--",
    "−": "$-$",
}
_TRANSLATION = str.maketrans(_ESCAPES)
_OWN_LETTERS = "ßæœøłıÆŒØŁµ°×§‘’“”—"
_OGONEK = "\u0328"
_WIDTHS = {
    **dict.fromkeys("0123456789/*aeogcsz†‡–", 0.5),
    **dict.fromkeys(".,:;'!|il[]", 0.28),
    **dict.fromkeys(" -fj", 0.34),
    **dict.fromkeys("()rtI", 0.4),
    **dict.fromkeys("bdhknpquvxy_", 0.56),
    **dict.fromkeys("%m", 0.84),
    **dict.fromkeys("MW∞…", 1.1),
    "e": 0.45,
}


def escaped(text: str) -> str:
    return " ".join(text.split()).translate(_TRANSLATION)


def width_of(text: str) -> float:
    """Return about how wide a text is in Computer Modern, in ems."""
    return sum(_WIDTHS.get(character, 0.78) for character in text)


def unsettable(text: str) -> str:
    """Return the characters that pdflatex has no glyph for, without further packages."""

    def is_set(character: str) -> bool:
        parts = unicodedata.normalize("NFD", character)  # the letter, and then its accents
        is_latin = parts[0].isascii() and _OGONEK not in parts and ord(character) < 0x180
        return is_latin or character.isspace() or character in _ESCAPES or character in _OWN_LETTERS

    return "".join(character for character in dict.fromkeys(text) if not is_set(character))
