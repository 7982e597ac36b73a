"""Users' text stays text, wherever we write it."""

# A spreadsheet runs a cell that starts with one of these.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def printable(text: object) -> str:
    r"""Text for a terminal, with control characters spelled out.

    >>> print(printable("lift\x1b[2J 7"))
    lift\x1b[2J 7
    """
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
