"""The kinds of evidence that come from the links alone."""

from functools import partial

import torch
from torch import Tensor

from pyg_relprop.nn.auto import settings
from pyg_relprop.nn.auto.kinds import Beliefs, Kind, Plan
from pyg_relprop.nn.auto.ridge import held_ridge, kernel_ridge, view_ridge
from pyg_relprop.nn.auto.runs import Runs
from pyg_relprop.nn.auto.similarity import Cosine
from pyg_relprop.nn.auto.structure import Structure

_SHARED = "shared neighbours"


def link_plan(graph: Structure) -> Plan:
    """What holds with and without homophily starts ahead."""
    communities, sides = min(max(3 * graph.agreement, 0), 1), max(-graph.agreement, 0)
    far, near = (
        partial(labels_met, graph, length)
        for length in (settings.LONG_WALK, settings.SHORT_WALK)
    )
    shared = partial(shared_neighbours, graph.cosine, settings.SHARED_RIDGE)
    directed = zip(("shared targets", "shared sources"), graph.directed, strict=False)
    first: list[Kind[Runs]] = [
        Kind("nearby labels", communities, far, steady=True),
        Kind("closest labels", 0, near),
        Kind(_SHARED, 0.15, shared),
        Kind("weak patterns", 0.2, partial(weak_patterns, graph)),
        Kind(
            "role", 0.1, partial(view_ridge, graph.roles, ridges=[settings.ROLE_RIDGE])
        ),
        *(
            Kind(name, 0, partial(shared_neighbours, side, settings.DIRECTED_RIDGE))
            for name, side in directed
        ),
    ]
    later: list[Kind[Beliefs]] = [
        Kind("unlike the neighbours", sides, partial(unlike_neighbours, graph)),
        Kind("two steps away", 0.2, partial(two_steps_away, graph)),
        Kind("link pattern", 0, partial(link_pattern, graph)),
    ]
    return Plan(first, later)


def labels_met(graph: Structure, length: int, runs: Runs) -> Tensor:
    """How much more often than usual walks meet each class."""
    start = runs.with_mass(runs.targets[:, None] * runs.known, runs.known)
    (walked,) = graph.walks(runs.scatter(start), [length])
    votes, mass = runs.split_mass(walked)
    # A class gets no more votes in all because its labelled nodes are hubs.
    usual = mass.mean(0) * runs.frequencies
    votes = votes * (usual / (votes.mean(0) + 1e-20))
    votes.add_(usual, alpha=settings.CAUTION)
    shares = votes.div_(mass + settings.CAUTION * mass.mean(0) + 1e-20)
    logits = runs.logits(shares, settings.FLOOR)
    return logits.sub_(runs.logits(runs.frequencies, settings.FLOOR))


def shared_neighbours(cosine: Cosine, ridge: float, runs: Runs) -> Tensor:
    """Ridge regression on the cosine similarity of adjacency rows."""
    labelled = cosine.among(runs.labels.index)
    dual = kernel_ridge(
        partial(labelled.to, labelled), runs, ridge, settings.SOLVE_STEPS
    )
    return labelled.to(cosine, dual).unflatten(1, (runs.count, -1))


def weak_patterns(graph: Structure, runs: Runs) -> Tensor:
    """The same on its square, which reaches further, without the strongest patterns."""
    whole, labelled = graph.capped, graph.capped.among(runs.labels.index)
    dual = kernel_ridge(
        lambda x: whole.to(labelled, labelled.to(whole, x)),
        runs,
        settings.WEAK_RIDGE,
        settings.WEAK_STEPS,
    )
    return whole.to(whole, labelled.to(whole, dual)).unflatten(1, (runs.count, -1))


def unlike_neighbours(graph: Structure, beliefs: Beliefs) -> Tensor:
    return graph.step(beliefs.values).neg_()


def two_steps_away(graph: Structure, beliefs: Beliefs) -> Tensor:
    """What is believed of other nodes with the same neighbours."""
    values, cosine = beliefs.values, graph.capped
    around = cosine.to(cosine, values.flatten(1)).view(values.shape)
    return around.addcmul_(values, graph.self_similarity[..., None], value=-1)


def link_pattern(graph: Structure, beliefs: Beliefs) -> Tensor:
    """A linear map from the classes around a node, and its degrees, to its own class."""
    runs = beliefs.runs
    profiles = [graph.mean(beliefs.values, side) for side in graph.sides]
    two_hops = graph.mean(profiles[0])
    profiles.append(two_hops.addcmul_(beliefs.values, graph.echo[..., None], value=-1))
    profiles = [runs.unit(profile) for profile in profiles]
    profiles.append(beliefs.evidence[_SHARED])
    profiles.append(
        (settings.DEGREE_SIZE * graph.degrees)[:, None].expand(-1, runs.count, -1)
    )

    rows = torch.cat([runs.held_out(profile) for profile in profiles], 1).cpu().double()
    targets, centre = runs.held_targets.cpu().double(), rows.mean(0).nan_to_num()
    rows, targets = rows - centre, targets - targets.mean(0)
    ridge = settings.PATTERN_RIDGE * rows.size(1) * targets.size(1)
    weights, left_out = held_ridge(rows, targets, runs, ridge)

    out = (-centre @ weights).to(beliefs.values).repeat(len(beliefs.values), 1, 1)
    parts = weights.to(out).split([profile.size(2) for profile in profiles], dim=1)
    for profile, part in zip(profiles, parts, strict=True):
        out += torch.einsum("nrk,rkc->nrc", profile, part)
    out[runs.held.index, runs.run_of] = left_out.to(out)
    return out
