"""Free text, such as a title or an abstract, as counts of words."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from pyg_relprop.tables.columns.base import Cells, Reading

MOST_WORDS = 50_000
# Chinese and Japanese have no spaces, so each of their signs counts as a word.
_SIGNS = "\u3040-\u30ff\u3400-\u9fff"
_WORD = rf"[{_SIGNS}]|[^\W_{_SIGNS}]+"
_PHRASE = rf"(?s).*\S[\s,;|]+\S.*|.*[{_SIGNS}]{{4}}.*"


def read_words(cells: Cells) -> Reading | None:
    """Phrases that often repeat, such as "New York", are left to be read as levels."""
    text, is_known = cells.text, cells.is_known
    is_varied = 2 * is_known.sum() > text.counts[is_known].sum()
    lengths = [len(re.findall(_WORD, cell)) for cell in cells.probe.to_pylist()]
    is_prose = np.mean(lengths) >= 5 and is_known.sum() > 50
    is_phrases = (is_varied or is_prose) and cells.mostly(_PHRASE)
    if not (is_phrases or cells.mostly(r"\[.*\]")) or not any(lengths):
        return None
    counts, words = _count(cells, None)
    # A word of one node, or of all, tells no two apart.
    rows = (counts > 0).T @ text.counts
    useful = np.flatnonzero((rows > 1) & (rows < text.counts[is_known].sum()))
    kept = np.sort(useful[np.argsort(-rows[useful], kind="stable")[:MOST_WORDS]])
    if not len(kept):
        return None
    return Reading("words", counts[:, kept][text.codes], words[kept].tolist())


def match_words(cells: Cells, words: Sequence[str]) -> Reading:
    return Reading("words", _count(cells, words)[0][cells.text.codes], words)


def _count(cells: Cells, words: Sequence[str] | None) -> tuple[csr_array, np.ndarray]:
    """For each distinct text, the counts of some ``words`` or of all, and those words."""
    from sklearn.feature_extraction.text import CountVectorizer

    counter = CountVectorizer(token_pattern=_WORD, vocabulary=words, dtype=np.float32)
    texts = cells.text.values.to_numpy(zero_copy_only=False)
    texts = np.where(cells.is_known, texts, "")
    return csr_array(counter.fit_transform(texts)), counter.get_feature_names_out()
