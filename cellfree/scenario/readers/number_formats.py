"""Parses numbers as people write them: with a decimal point or comma, and thousands separators.

On its own, "1,234" may mean 1.234 or 1234. So `find_decimal_mark` first looks at all numbers of
some columns together, and `parse_number` then reads each number with the mark that was found.
"""

import math
import re
import unicodedata
from collections.abc import Sequence

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")

# For each separator, the numbers in which it could separate thousands.
_WITH_THOUSANDS = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def clean_number(text: str) -> str:
    """Remove typography: unusual minus signs, a degree sign, and spaces or ' between thousands.

    The other functions of this module take text that has been cleaned in this way.

    Examples:
        >>> clean_number("−12 345,6°")
        '-12345,6'
    """
    text = unicodedata.normalize("NFKC", text)
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-").strip("°' ")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)


def find_decimal_mark(texts: Sequence[str], comma_is_likely: bool) -> str | None:
    """Return "," or ".", whichever the numbers use as their decimal mark, or None if unknown.

    A number proves that a mark is decimal if the mark could not separate thousands there.

    Args:
        texts: The numbers.
        comma_is_likely: Whether to take a comma for the decimal mark when no number proves it.

    Examples:
        >>> find_decimal_mark(["1,234", "0,5"], comma_is_likely=False)
        ','
        >>> print(find_decimal_mark(["1,234", "5"], comma_is_likely=False))
        None
    """
    for mark in ",.":
        for text in texts:
            is_last_mark = re.search(rf"\{mark}\d*([eE].*)?$", text)
            if is_last_mark and not _WITH_THOUSANDS[mark].fullmatch(text):
                return mark
    if comma_is_likely:
        return "," if any("," in text for text in texts) else "."
    return None


def is_ambiguous(text: str, decimal_mark: str | None) -> bool:
    """Tell whether a comma in the number could be decimal as well as separate thousands."""
    return decimal_mark is None and _WITH_THOUSANDS[","].fullmatch(text) is not None


def parse_number(text: str, decimal_mark: str | None, below_1000: bool) -> float | None:
    """Return the value of a number, or None if the text is not a finite number.

    Args:
        text: A number that is not ambiguous.
        decimal_mark: What `find_decimal_mark` returned.
        below_1000: Whether the quantity is too small to have thousands, as degrees are.

    Examples:
        >>> parse_number("1.234,5", ",", below_1000=False)
        1234.5
    """
    separator = "." if decimal_mark == "," else ","
    if not below_1000 and _WITH_THOUSANDS[separator].fullmatch(text):
        text = text.replace(separator, "")
    text = text.replace(",", ".")
    if _PLAIN.fullmatch(text) and math.isfinite(float(text)):
        return float(text)
    return None
