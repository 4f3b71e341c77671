"""Yes and no, in their usual spellings."""

import numpy as np

from pyg_relprop.tables.columns.base import Cells, Reading
from pyg_relprop.tables.columns.text import matches

TRUE = r"(?i:true|t|yes|y|on|1([.,]0*)?|wahr|ja|vrai|oui|verdadero|s[ií])"
FALSE = r"(?i:false|f|no|n|off|0([.,]0*)?|falsch|nein|faux|non|falso)"


def read_booleans(cells: Cells) -> Reading | None:
    if not matches(cells.probe, f"{TRUE}|{FALSE}").all():
        return None
    is_true, is_false = (matches(cells.text.values, word) for word in (TRUE, FALSE))
    if (cells.is_known & ~is_true & ~is_false).any():
        return None
    return cells.with_gaps("booleans", np.select([is_true, is_false], [1, 0], np.nan))
