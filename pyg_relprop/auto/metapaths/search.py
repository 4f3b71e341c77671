"""Finds the metapaths that tell something which the other learners do not."""

from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, chain, count, pairwise

import torch
from torch import Tensor

from pyg_relprop.auto.budget import FREE_WORK
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import Learner
from pyg_relprop.auto.metapaths.learners import PathRidge
from pyg_relprop.auto.metapaths.routes import RANGES, Metapath, name_of
from pyg_relprop.auto.stacking.outputs import Trial
from pyg_relprop.auto.stacking.stacker import ScoreTest, lead_over_luck
from pyg_relprop.auto.structure import inverse_degree
from pyg_relprop.core.nodes import Nodes, mask_of
from pyg_relprop.preprocessing.edge_summaries import EdgeSummary
from pyg_relprop.preprocessing.embedding import fit_embedding
from pyg_relprop.preprocessing.relations import Hop, Range, Relations
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.seeding import random_subset
from pyg_relprop.utils.torch_state import CPU

MOST_CHOSEN = 8
MARGIN = 3.0  # In nats, over what the best of as many useless metapaths would gain.
MOST_PATHS = 32  # Of each length.
# The share of the walks from held-out nodes that must get to a path's end.
LEAST_REACH = 0.02
MOST_CUT_COLUMNS, SAMPLED_EDGES = 32, 20_000


def choose_metapaths(
    inputs: Inputs, known: Sequence[Tensor], is_allowed: Callable[[Learner], bool]
) -> tuple[list[Learner], list[Trial]]:
    """The best, then the best beside that one, and so on. ``known`` has the out-of-fold
    outputs that the predictions already rest on.

    Also gives those that score best alone, since the merged graph may say the same.
    """
    learners, target = [*filter(is_allowed, candidates(inputs))], inputs.target
    held = [target.widen(learner.regress(inputs)[1]) for learner in stages(learners)]
    test = ScoreTest(inputs, [*held, *known])
    for place in range(len(held), len(held) + len(known)):
        test.allow_for(place)
    chosen: list[Learner] = []
    while learners and len(chosen) < MOST_CHOSEN:
        gain, best = test.gains()[: len(learners)].max(0)
        if lead_over_luck(float(gain), len(learners)) < MARGIN:
            break
        chosen.append(learners[best])
        test.allow_for(int(best))
    trials = sorted(map(Trial, learners, held), key=lambda trial: -trial.score(inputs))
    return chosen, trials[:MOST_CHOSEN]


def candidates(inputs: Inputs) -> list[PathRidge]:
    """The cheapest, as far as a few seconds or half of one learner's allowance go.

    No label has a say, only where labels are.
    """
    budget, relations = inputs.budget, inputs.description.relations
    named = {learner.name: learner for learner in _learners(inputs)}
    costs = {name: named[name].cost_with_routes(budget, relations) for name in named}
    ranked = sorted(costs, key=costs.__getitem__)
    totals = accumulate(sorted(costs.values()))
    most = max(FREE_WORK, budget.allowance / 2)
    return [named[name] for name in ranked[: bisect(list(totals), most)]]


def _learners(inputs: Inputs) -> Iterator[PathRidge]:
    relations = inputs.description.relations
    for name, summary in (
        ("edges of each relation", EdgeSummary.of_counts(relations)),
        ("features of own edges", EdgeSummary.of_means(relations)),
    ):
        if summary.hops:
            embedding = fit_embedding(summary.transform(relations))
            yield PathRidge(name, carries="edges", summary=summary, embedding=embedding)
    if not inputs.labels.are_spread:
        return  # A path would tell nodes by the neighbours that they share, in this graph.
    is_labelled = mask_of(inputs.labels.nodes.numbers, inputs.budget.nodes)
    paths = list(_paths(relations, inputs.labels.held))
    hops = [path[0] for path in paths if len(path) == 1 and not path[0].within]
    voting = [hop for hop in hops if is_labelled[relations.starts(hop.back)].any()]
    # A node's few likeliest classes are not carried along paths.
    vote = "predictions" if inputs.budget.keeps_all_columns else "labels"
    # Together, the parts of a node's edges may tell what none tells alone.
    if len(single := tuple((hop,) for hop in voting if len(hop.ways) == 1)) > 1:
        yield PathRidge("neighbours by relation", carries=vote, paths=single)
    for hop in voting:
        for column, parts in ranges_of(relations, hop).items():
            name = f"{name_of((hop,))}, by column {column}"
            yield PathRidge(name, carries=vote, paths=tuple(zip(parts)))
    for path in paths:
        ends, name = relations.starts(path[-1].back), name_of(path)
        loop = *path, *(hop.back for hop in reversed(path))
        meets_labels = bool(is_labelled[ends].any())
        if not (meets_labels and path[0].within):  # A range has its say in a vote.
            yield PathRidge(name_of(loop), paths=(loop,))
        if meets_labels and not path[0].within:
            yield PathRidge(name, carries="labels" if path[1:] else vote, paths=(path,))
        if inputs.description.has_features[ends].any():
            yield PathRidge(f"features along {name}", carries="features", paths=(path,))
        if len(ends) <= PathRidge.most_ends:
            yield PathRidge(f"ends of {name}", carries="ends", paths=(path,))


def _paths(relations: Relations, held: Nodes) -> Iterator[Metapath]:
    """Of one and two hops. Where there are many, those that most walks can follow."""

    def reaches(path: Metapath, mass: Tensor) -> dict[Metapath, float]:
        return {(*path, hop): float(mass[starts[hop]].sum()) for hop in starts}

    starts = {hop: relations.starts(hop) for hop in relations.hops}
    mass = mask_of(held.numbers, relations.graph.num_nodes).float() / len(held)
    onward: dict[Metapath, float] = {}
    for (hop,) in _likeliest(reaches((), mass)):
        yield (hop,)
        yield from ((part,) for part in chain(*ranges_of(relations, hop).values()))
        rows = relations.rows(hop, held)
        shares = (inverse_degree(replace(rows, value=None)) / len(held))[rows.rows(), 0]
        arrived = torch.zeros_like(mass).index_add_(0, rows.col, shares)
        onward |= reaches((hop,), arrived)
    yield from _likeliest(onward)


def _likeliest(reaches: dict[Metapath, float]) -> list[Metapath]:
    # Rounded, so that the order of a sum cannot decide between equals.
    ranked = sorted(reaches, key=lambda path: -round(reaches[path], 4))
    return [path for path in ranked[:MOST_PATHS] if reaches[path] >= LEAST_REACH]


@kept
def ranges_of(relations: Relations, hop: Hop) -> dict[int, list[Hop]]:
    """For each column, the hop again for each range: a quarter, or one of a few values."""
    if (features := relations.arcs(hop)[0].features) is None:
        return {}
    sample = features[random_subset("ranges", len(features), SAMPLED_EDGES, CPU)]
    hops: dict[int, list[Hop]] = {}
    for column, values in enumerate(sample.T[:MOST_CUT_COLUMNS]):
        if not (cuts := _cuts(values[~values.isnan()].sort().values)):
            continue
        bounds = pairwise([-torch.inf, *cuts, torch.inf])
        for (low, high), words in zip(bounds, _in_words(cuts), strict=True):
            name, back_name = (
                f"{way or 'link'} with column {column} {words}"
                for way in (hop.name, hop.back_name)
            )
            within = Range(column, low, high)
            part = replace(hop, name=name, back_name=back_name, within=within)
            hops.setdefault(column, []).append(part)
    return hops


def _cuts(ascending: Tensor) -> list[float]:
    distinct = ascending.unique_consecutive()
    if len(distinct) <= RANGES:
        return distinct[:-1].tolist()
    quartiles = ascending[torch.arange(1, RANGES) * len(ascending) // RANGES]
    # The highest value may fill several quarters.
    return quartiles.clamp(max=distinct[-2]).unique().tolist()


def _in_words(cuts: list[float]) -> list[str]:
    """With enough digits to tell the cuts apart."""
    spellings = ([f"{cut:.{digits}g}" for cut in cuts] for digits in count(3))
    texts = next(texts for texts in spellings if len(set(texts)) == len(texts))
    between = [f"from {low} to {high}" for low, high in pairwise(texts)]
    return [f"up to {texts[0]}", *between, f"over {texts[-1]}"]
