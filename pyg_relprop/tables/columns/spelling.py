"""One value, as different tools write it."""

import re
import unicodedata
from collections.abc import Sequence

WHOLE = r"-?(?:0|[1-9][0-9]*)"
WHOLE_FLOAT = rf"{WHOLE}(?:[.,]0*|(?:\.[0-9]+)?[eE]\+[0-9]{{1,2}})"


def loose(cell: str) -> str:
    """A whole number that is written as a float, as an integer. Other text as it is."""
    if re.fullmatch(WHOLE_FLOAT, cell):
        number = float(cell.replace(",", "."))
        return str(int(number)) if number.is_integer() else cell
    return cell


def respelled(names: Sequence[str], known: Sequence[str]) -> list[str]:
    """Each name as the ``known`` ones spell it, since one gap makes pandas write 7 as 7.0."""
    if not (new := set(names) - set(known)):
        return list(names)
    spellings: dict[str, set[str]] = {}
    for name in known:
        spellings.setdefault(_value(name), set()).add(name)
    same = {name: spellings.get(_value(name), set()) for name in new}
    return [min(same[n]) if len(same.get(n, ())) == 1 else n for n in names]


def recased(titles: Sequence[str], known: Sequence[str]) -> list[str]:
    """Each title in the case of a ``known`` one, unless that one is given too."""
    names = set(known)
    by_case = {name.casefold(): name for name in sorted(names - set(titles))}
    return [t if t in names else by_case.get(t.casefold(), t) for t in titles]


def _value(name: str) -> str:
    name = loose(unicodedata.normalize("NFC", name.strip()))
    if re.fullmatch(rf"{WHOLE},\d+", name):
        return name.replace(",", ".")
    return {"false": "0", "true": "1"}.get(name.lower(), name)
