"""Which labels and cells stand for "unknown"."""

import re
from collections.abc import Collection, Mapping, Sequence

SPREADSHEET_ERROR = r"#(?:N/[AD]\b|NV\b|N/B\b|[A-Z/0]+[!?])"
# R quotes all text, so there a bare NA differs from the class "NA".
BARE_NA = "NA (unquoted)"
MISSING = (
    rf"|NA|N/A|n/a|<NA>|{re.escape(BARE_NA)}|-?(?i:nan)|NaT|None|(?i:null|\(null\)|\[null\]|<null>)"
    rf"|\\N|\?|\.|-|#NA|{SPREADSHEET_ERROR}"
)
_UNKNOWN = r"(?i:unknown|missing|unlabell?ed)"
# These may be levels of a category, but are gaps among numbers and dates.
MISSING_WORDS = (
    rf"{_UNKNOWN}|(?i:none|nil|n\.?/?[ad]\.?|k\.a\.|tb[ad]|no data|undisclosed|undefined"
    r"|not (available|applicable|known|reported)|[-–—]+)"
)
_MINUS_ONE = r"-1([.,]0*)?([eE][-+]?0+)?"
_NEGATIVE = rf"{_MINUS_ONE}|-(100|99+)([.,]0*)?"  # torch's losses ignore -100.
_PLUS_ONE = r"\+?1([.,]0*)?([eE][-+]?0+)?"
_ZERO = r"0([.,]0*)?([eE][-+]?0+)?"
_REGION = (
    r"(?i)EU|EUR|EUW|EUNE|AS|ASIA|AF|SA|OC|OCE|AN|EMEA|APAC|APJ|LATAM|MENA|ANZ|ROW"
)
_DEGREE = r"(?i)low|medium|high|mild|moderate|severe|some|partial|full|minor|major"


def is_mark(label: str, stated: Sequence[str] | None) -> bool:
    """By its spelling alone."""
    if stated is None:
        return re.fullmatch(f"{MISSING}|{_NEGATIVE}|{_UNKNOWN}", label) is not None
    whole = re.sub(r"\.0*(e\+00)?$", "", label)
    return label == "" or label in stated or whole in stated


def reason_to_keep(
    mark: str,
    classes: Collection[str],
    *,
    has_other_mark: bool = False,
    is_commonest: bool = False,
) -> str:
    """Why the other labels show ``mark`` to be a class; empty if they do not."""

    def share(pattern: str) -> float:
        hits = sum(re.fullmatch(pattern, name) is not None for name in classes)
        return hits / max(len(classes), 1)

    # Among countries, the commonest is hardly Namibia.
    is_code = share("[A-Z]{2}") == 1 and len(classes) > 1
    is_code &= has_other_mark or not is_commonest
    if mark == "NA" and (share(_REGION) >= 0.5 or is_code):
        return "it stands among region codes"
    if re.fullmatch(_NEGATIVE, mark) and share(r"-\d.*"):
        return "other classes are negative too"
    if re.fullmatch(_MINUS_ONE, mark):
        if share(_PLUS_ONE) == 1 or share(r"\+1"):
            return "it stands beside +1"
        if has_other_mark and share(_PLUS_ONE) == share(_ZERO) == 0.5:
            return "it stands beside 0 and 1, and unknown labels have another mark"
    if mark == "None" and share(_DEGREE) >= 0.5:
        return "it stands among other degrees"
    if mark == "None" and has_other_mark and share("[A-Z][a-z ]+") == 1:
        return "it stands among words, and unknown labels have another mark"
    if mark == "-" and "+" in classes:
        return "it stands beside +"
    return ""


def unknown_marks(counts: Mapping[str, int]) -> tuple[set[str], dict[str, str]]:
    """Which labels mean unknown, and why others that look so are classes."""
    marks = {label for label in counts if is_mark(label, None)}
    classes, present = counts.keys() - marks, sum(counts[mark] > 0 for mark in marks)
    reasons = {
        mark: reason_to_keep(
            mark,
            classes,
            has_other_mark=present > 1,
            is_commonest=all(counts[mark] > 1.5 * counts[name] for name in classes),
        )
        for mark in sorted(marks)
    }
    kept = {mark: reason for mark, reason in reasons.items() if reason}
    return marks - kept.keys(), kept
