from dataclasses import replace

import numpy as np
import pandas
import pytest
import scipy.sparse
import torch
from sklearn.linear_model import LogisticRegression
from torch_geometric.data import Data, HeteroData
from torch_geometric.datasets import HeterophilousGraphDataset, Planetoid

from pyg_relprop import AutoPropagate, TwoHopOperator, compare
from pyg_relprop.auto.training import train
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.evaluation import accuracy, roc_auc
from pyg_relprop.preprocessing import embedding
from pyg_relprop.preprocessing.scaling import MEDIAN_ROWS, ColumnScaler
from pyg_relprop.selection.metrics import calibration_error

from reference import TORCH_STATES, assert_close
from stack import BY_NAME, padded, problem_of, train_with

# Links and features each say something, and together they say more.
DATA = BlockPattern("assortative", ratio=0.4, num_nodes=600, mean_degree=6)[0]
Y, EDGES = DATA.y, DATA.edge_index
TRAIN, VAL, TEST = (torch.arange(600) % 6).clamp(max=2) == torch.arange(3)[:, None]
SEED = torch.manual_seed(0)
NUMBERS = torch.randn(600, 8, generator=SEED) + 1.5 * torch.eye(8)[Y]
CHANCES = 0.02 + 0.04 * (torch.arange(400) % 9 == Y[:, None])
WORDS = torch.rand(600, 400, generator=SEED) < CHANCES


def run(x, y=Y, edges=EDGES, **options):
    return AutoPropagate()(y, edges, TRAIN, x=x, val_mask=VAL, **options)


def right(scores, nodes=TEST):
    return accuracy(scores, Y, nodes)


@pytest.fixture(scope="module")
def links():
    return run(None)


@pytest.fixture(scope="module")
def numbers():
    return run(NUMBERS)


@pytest.fixture(scope="module")
def words():
    return run(WORDS.float())


def test_features_and_links_add_up(links, numbers, words):
    alone = right(run(NUMBERS, edges=EDGES[:, :0]))
    peer = LogisticRegression().fit(NUMBERS[TRAIN], Y[TRAIN])
    assert alone > peer.score(NUMBERS[TEST], Y[TEST]) - 0.03
    assert right(numbers) > max(alone, right(links)) + 0.03
    assert right(words) > right(links) + 0.03
    assert calibration_error(numbers, Y, TEST) < 0.08


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x,
        torch.Tensor.long,
        torch.Tensor.byte,
        torch.Tensor.half,
        torch.Tensor.bfloat16,
        torch.Tensor.to_sparse,
        lambda x: x.float().to_sparse_csr(),
        lambda x: x.half().to_sparse_csc(),
        lambda x: x.float().requires_grad_(),
        lambda x: x.view(600, 20, 20),
        lambda x: scipy.sparse.csr_matrix(x.numpy()),
        lambda x: scipy.sparse.lil_array(x.double().numpy()),
        lambda x: pandas.DataFrame(x.numpy()),
    ],
)
def test_containers_and_types(words, convert):
    assert_close(run(convert(WORDS)), words, 1e-3)


def test_units_constants_and_repeats_change_nothing(numbers, words):
    units = 10.0 ** torch.linspace(-200, 200, 8, dtype=torch.float64)
    shifted = (NUMBERS.double() + 1e6) * units
    repeated = [NUMBERS, torch.full((600, 1), 0.1), *5 * [NUMBERS[:, 7:]], -NUMBERS]
    for x in (shifted, torch.cat(repeated, dim=1), NUMBERS.to_sparse()):
        assert_close(run(x), numbers, 0.01)
    assert_close(run(WORDS * 10.0 ** torch.linspace(-20, 20, 400)), words, 0.01)


def test_outliers_and_scattered_gaps_cost_little(numbers):
    wild = NUMBERS.clone()
    wild[:3, :3] += 1e9 * torch.eye(3)
    gaps = torch.rand(600, 8, generator=torch.manual_seed(1)) < 0.1
    assert right(run(wild)) > right(numbers) - 0.02
    assert right(run(NUMBERS.masked_fill(gaps, torch.nan))) > right(numbers) - 0.05


def test_words_beside_a_number(words):
    assert right(run(torch.cat([WORDS, 1e6 * NUMBERS[:, :2]], dim=1))) > right(words)


def test_one_column_and_a_curved_border():
    x = torch.rand(600, generator=torch.manual_seed(0))
    y = (4 * x).long() % 2
    assert accuracy(run(x, y), y, TEST) > 0.85


def test_a_wide_sparse_matrix_stays_sparse(words):
    rows, columns = WORDS.nonzero().T.numpy()
    wide = scipy.sparse.coo_array(
        (np.ones(len(rows)), (rows, columns * 10**7)), (600, 4 * 10**9)
    )
    assert_close(run(wide), words, 1e-3)


@pytest.mark.parametrize(
    "x",
    [
        torch.ones(600, 3),
        torch.eye(600),
        torch.empty(600, 0),
        torch.nan * NUMBERS,
        0 * WORDS,
    ],
)
def test_features_that_tell_nothing_apart_leave_the_links(links, x):
    assert run(x).equal(links)


@pytest.mark.parametrize("val_mask", [VAL, None])
def test_noise_costs_at_most_a_point(val_mask):
    def score(x):
        return right(AutoPropagate()(Y, EDGES, TRAIN, x=x, val_mask=val_mask))

    noise = torch.randn(6, 600, 50, generator=torch.manual_seed(0))
    assert np.mean([score(x) for x in noise]) >= score(None) - 0.01


@pytest.mark.parametrize(("x", "gap"), [(NUMBERS, torch.nan), (WORDS.float(), 0)])
def test_nodes_without_features_fall_back_on_their_links(links, x, gap):
    lacking = TEST & (torch.arange(600) < 200)
    scores = run(x.masked_fill(lacking[:, None], gap))
    assert right(scores, lacking) > right(links, lacking) - 0.02
    assert right(scores, TEST & ~lacking) > right(links, TEST & ~lacking)


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("width", [8, 64])
def test_rows_of_zeros_are_nodes_without_features(convert, width):
    """Most nodes have such rows where only one node type has features."""
    seed, count = torch.manual_seed(0), 2000
    x = torch.full((count, width), torch.nan)
    x[:600] = 3 + torch.randn(600, width, generator=seed) + torch.eye(width)[Y]
    y = torch.cat([Y, torch.full((count - 600,), -1)])
    unknown, zeros = (
        AutoPropagate()(y, EDGES, TRAIN.nonzero(), x=convert(form.numpy()))
        for form in (x, x.nan_to_num())
    )
    assert_close(zeros, unknown, 1e-3)


def test_zeros_among_a_few_counts_are_values():
    x = torch.poisson(torch.full((600, 5), 0.2), torch.manual_seed(0))
    y = (x.sum(1) == 0).long()
    assert accuracy(run(x, y), y, TEST) > 0.97


def test_a_rare_value_survives_the_sample_of_rows():
    """Each of twelve columns has one value that is not 0, and most rows are not sampled."""
    x = torch.zeros(4 * MEDIAN_ROWS, 12)
    x[:12] = 1e-9 * torch.eye(12)
    scaled = ColumnScaler.fit(x).transform(x).numbers
    assert_close(scaled.std(0), torch.ones(12), 0.01)


@pytest.mark.parametrize(
    "x", [NUMBERS, WORDS.float(), torch.cat([WORDS, NUMBERS], dim=1)]
)
@pytest.mark.parametrize("convert", [lambda x: x, torch.Tensor.to_sparse])
def test_an_embedding_transforms_any_rows_as_it_was_fitted(x, convert):
    x = x.masked_fill(
        torch.rand(x.shape, generator=torch.manual_seed(0)) < 0.02, torch.nan
    )
    fitted = embedding.fit_embedding(every := problem_of(Y, EDGES, x=x).features)
    some = problem_of(Y[:7], EDGES[:, :0], x=convert(x[:7])).features
    assert_close(fitted.transform(some).rows, fitted.transform(every).rows[:7])


@pytest.mark.parametrize("pad", [lambda rows, _: rows, padded], ids=["small", "large"])
def test_links_stay_where_features_make_them_idle_for_most(pad):
    x = (NUMBERS + 20 * torch.eye(8)[Y]).masked_fill(TEST[:, None], torch.nan)
    masks = {"mask": TRAIN.nonzero(), "val_mask": VAL.nonzero()}
    scores = AutoPropagate()(pad(Y, -1), EDGES, x=pad(x, torch.nan), **masks)
    links = AutoPropagate()(pad(Y, -1), EDGES, **masks)
    assert right(scores[:600]) > right(links[:600]) - 0.02


def test_features_reach_nodes_that_no_link_does():
    extra = torch.cat([4 * torch.eye(8)[:3], torch.full((1, 8), torch.nan)])
    y = torch.cat([Y, torch.full((4,), -1)])
    scores = AutoPropagate()(y, EDGES, TRAIN.nonzero(), x=torch.cat([NUMBERS, extra]))
    assert scores[600:603].argmax(1).tolist() == [0, 1, 2]
    assert scores[603].equal(torch.full((3,), 1 / 3))


def test_other_labels_change_nothing(numbers):
    assert run(NUMBERS, Y.masked_fill(TEST, 9)).equal(numbers)


def test_shuffled_labels_give_chance():
    y = Y[torch.randperm(600, generator=torch.manual_seed(0))]
    scores = run(NUMBERS, y)
    assert accuracy(scores, y, TEST) < 0.4
    assert_close(scores[TEST].mean(0), y[TRAIN].bincount() / 100, 0.02)


def test_direction_and_weights_count():
    """The class is the sign of the feature at the end of a node's heavy out-link."""
    x = torch.randn(600, generator=torch.manual_seed(0))
    targets = torch.randint(600, (4, 600), generator=torch.manual_seed(1))
    edges = torch.stack([torch.arange(600).repeat(4), targets.flatten()])
    y, weight = (
        (x[targets[0]] > 0).long(),
        torch.where(torch.arange(2400) < 600, 1, 0.02),
    )
    plain, weighted = (
        accuracy(run(x, y, edges, edge_weight=w), y, TEST) for w in (None, weight)
    )
    assert weighted > max(0.85, plain + 0.15)


def test_tasks():
    tasks = torch.cat([torch.eye(3)[Y], NUMBERS[:, 5:6] > 1], dim=1)
    shown = tasks.index_put(
        (torch.arange(0, 600, 5), torch.tensor(3)), torch.tensor(-1.0)
    )
    scores = AutoPropagate(multilabel=True)(
        shown, EDGES, TRAIN, x=NUMBERS, val_mask=VAL
    )
    assert roc_auc(scores, tasks, TEST) > 0.9


def test_more_labels_than_landmarks():
    own = BY_NAME["own features"]
    exact, through_some = (
        train_with([learner], Y, EDGES, TRAIN, x=NUMBERS).scores
        for learner in (own, replace(own, landmarks=40))
    )
    assert right(through_some) > right(exact) - 0.03


@pytest.mark.parametrize("state", TORCH_STATES)
def test_torch_state_changes_nothing(words, state):
    with TORCH_STATES[state]():
        scores = run(WORDS)
    assert_close(scores, words, 1e-4)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (NUMBERS[1:], "600 nodes"),
        (WORDS.T.to_sparse(), "600 nodes"),
        (NUMBERS / 0, "infinite"),
        ((WORDS / ~WORDS).to_sparse(), "infinite"),
        (NUMBERS * 1j, "complex"),
    ],
)
def test_bad_features(x, message):
    with pytest.raises(ValueError, match=message):
        run(x)


def test_node_types():
    split = {"train_mask": TRAIN, "val_mask": VAL, "test_mask": TEST}
    data = HeteroData(tag={"x": WORDS.to_sparse()}, item={"y": Y, "x": NUMBERS} | split)
    data["item", "has", "tag"].edge_index = torch.arange(600).repeat(2, 1)
    own = right(run(NUMBERS, edges=TwoHopOperator()(data).two_hop))
    assert compare(data, "auto-features", progress=False).rows[0].mean > own > 0.7


def test_the_row_of_compare(numbers):
    data = Data(
        y=Y,
        edge_index=EDGES,
        train_mask=TRAIN,
        val_mask=VAL,
        test_mask=TEST,
        num_nodes=600,
    )
    assert "needs node features" in compare(data, "auto-features").rows[0].note
    data.x = NUMBERS
    with_features, without = compare(data, "auto-features,auto").rows
    assert with_features.uses_features and not without.uses_features
    assert with_features.scores[0] == right(numbers) > without.mean


def test_all_splits_share_one_embedding_of_words():
    """Columns of numbers are clamped to their range in each split."""
    problem = problem_of(Y, EDGES, TRAIN, x=WORDS.float())
    half = replace(problem, train=problem.train.subset(slice(50)))
    first, second = (train(own).stacking.inputs.description for own in (problem, half))
    assert first is second


def test_citeseer(pyg_root):
    assert compare(Planetoid(pyg_root, "CiteSeer"), "auto-features").rows[0].mean > 0.72


def test_minesweeper(pyg_root):
    data = HeterophilousGraphDataset(pyg_root, "Minesweeper")
    assert compare(data, "auto-features", runs=1).rows[0].mean > 0.96
