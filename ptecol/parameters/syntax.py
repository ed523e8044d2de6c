"""Read the text of a formula, without evaluating it."""

import re

_QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""


def names_in(formula: str) -> list[str]:
    """The words that could be variables, in order."""
    found = re.findall(r"`([^`]+)`|([^\W\d][\w.]*)", formula)
    return list(dict.fromkeys(quoted or bare for quoted, bare in found))


def asks_for_factor(formula: str, name: str) -> bool:
    """Whether the formula has ``C(name)``."""
    return bool(re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", formula))


def with_powers(formula: str) -> str:
    """Write R's ``^`` as ``**``, since in Python's code it would be an exclusive or.

    Between terms, as in ``(a + b)^2``, the two mean the same.
    """
    return re.sub(rf"{_QUOTED}|\^", lambda found: "**" if found[0] == "^" else found[0], formula)


def without_levels(term: str) -> str:
    """The term to which a column of a design belongs: ``sex:year`` for ``sex[T.m]:year``."""
    return re.sub(r"\[.*?\](?=:|$)", "", term)
