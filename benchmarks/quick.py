"""A guard for changes to AutoPropagate: its scores on a spread of graphs, beside the stored ones.

It leaves out the graphs of ``unseen``, which must have no part in choosing the defaults.
"""

import time
from statistics import fmean

from benchmarks.figures import Figure, Key, Record
from benchmarks.measure import Setup

_GRAPHS = {
    ("homophilous", "auto-features"): ["Cora", "CiteSeer", "PubMed", "Photo"],
    ("homophilous", "auto"): ["Cora", "Photo"],
    ("heterophilous", "auto-features"): ["Texas", "reed98", "amherst41"],
    ("heterophilous", "auto"): ["Texas", "amherst41"],
    ("arxiv", "auto"): ["ogbn-arxiv", "arxiv-year"],
    ("features", "auto-features"): [
        *("actor", "amazon_fraud", "blogcatalog", "chameleon_filtered"),
        *("cora_ml", "pbmc68k", "pubmed_tenth"),
    ],
    ("base", "auto-features"): ["minesweeper", "words_en"],
    ("typed", "auto-features"): ["hgb_dblp", "hgb_imdb"],
    ("typed", "auto"): ["heco_aminer", "rdf_aifb"],
    ("regression", "auto-features"): ["county_election", "twitch_ptbr_views"],
    ("shifts", "auto-features"): [
        *("cora_ml, locality", "citeseer, popularity"),
        *("photo, apart", "county_income, alone"),
    ],
}
SPREAD: list[Key] = [
    (table, graph, method)
    for (table, method), graphs in _GRAPHS.items()
    for graph in graphs
]
_LINE = "{:14} {:22} {:14} {:>7} {:>7} {:>7} {:>8}"


def report(chosen: dict[Key, Figure], records: dict[Key, Record], setup: Setup) -> None:
    """Scores are compared as the page shows them, with one decimal."""
    print(
        _LINE.format("table", "graph", "method", "stored", "now", "change", "seconds")
    )
    lines = []
    for key, figure in chosen.items():
        start, stored = time.perf_counter(), round(records[key].values["score"], 1)
        now = round(figure.measure(setup)["score"], 1)
        lines.append((stored, now, seconds := time.perf_counter() - start))
        cells = stored, now, f"{now - stored:+.1f}", f"{seconds:.0f}"
        print(_LINE.format(*key, *cells), flush=True)
    stored, now, seconds = map(fmean, zip(*lines, strict=True))
    cells = f"{stored:.2f}", f"{now:.2f}", f"{now - stored:+.2f}", f"{seconds:.0f}"
    print(_LINE.format("mean", "", "", *cells))
