"""Every container that users hold numbers in, as a tensor."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import scipy.sparse
import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_relprop.core.memory import check_fits
from pyg_relprop.tables.columns.missing import unknown_marks
from pyg_relprop.utils.torch_state import spend_first_warnings

if TYPE_CHECKING:
    import pandas

ArrayLike: TypeAlias = Union[
    Tensor,
    np.ndarray,
    Sequence,
    Mapping,
    scipy.sparse.sparray,
    "pandas.Series",
    "pandas.DataFrame",
]
_VIEWED_TYPES = [*map(np.dtype, ["?", "u1", "i1", "i2", "i4", "i8", "f2", "f4", "f8"])]


def is_integer(tensor: Tensor) -> bool:
    dtype = tensor.dtype
    return not (dtype.is_floating_point or dtype.is_complex or dtype == torch.bool)


def count_rows(value: Any) -> int:
    """Without reading them."""
    if isinstance(value, list | tuple):
        return len(value)
    return next(iter(getattr(value, "shape", ())), 0)


def read_device(value: torch.device | str) -> torch.device:
    try:
        return torch.empty(0, device=value).device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(
            f"The device {value!r} cannot be used ({cause}). Choose one that this torch "
            "has, such as 'cpu'."
        ) from None


def is_by_node(y: object) -> bool:
    """A dictionary of arrays has one for each node type. SciPy's DOK matrices are none."""
    if not isinstance(y, Mapping) or scipy.sparse.issparse(y):
        return False
    return not any(getattr(v, "ndim", 0) or isinstance(v, list) for v in y.values())


def is_text(value: Any) -> bool:
    """Whether it is one column of plain strings, perhaps with gaps."""
    kind = getattr(getattr(value, "dtype", None), "kind", "O")
    is_column = isinstance(value, list | tuple) or len(getattr(value, "shape", ())) == 1
    if not is_column or torch.is_tensor(value) or kind not in "OUT" or names_of(value):
        return False
    return any(isinstance(item, str) for item in value)


def names_of(value: Any) -> tuple[str, ...]:
    """Those of a pandas categorical, which is read as the numbers of its categories."""
    names: Any = getattr(getattr(value, "dtype", None), "categories", None)
    are_text = hasattr(names, "get_indexer") and names.dtype.kind not in "biuf"
    return tuple(map(str, names)) if are_text else ()


def has_names(value: Any) -> bool:
    return is_text(value) or bool(names_of(value))


def is_boolean(value: Any) -> bool:
    """Also with gaps, as a comparison of a nullable column leaves them."""
    if torch.is_tensor(value):
        return value.dtype == torch.bool
    if (array := np.asarray(value)).dtype != object:
        return array.dtype == bool
    import pandas

    return pandas.api.types.infer_dtype(array.ravel()) == "boolean"


def with_categories(value: Any, first: np.ndarray | slice = slice(None)) -> Any:
    """Plain strings become a categorical. The names in the ``first`` rows lead, and marks of
    the unknown come last. Other values stay as they are."""
    if not is_text(value):
        return value
    import pandas

    from pyg_relprop.tables.columns.text import id_text

    cells = pandas.Series(list(value), dtype=object)
    texts = {cell: id_text(cell) for cell in cells.dropna().unique()}
    cells = cells.map(texts.get, na_action="ignore")
    names, leading = cells.dropna().unique(), set(cells.iloc[first])
    marks, _ = unknown_marks(dict.fromkeys(names, 1))
    order = sorted(names, key=lambda name: (name in marks, name not in leading, name))
    return pandas.Categorical(cells, order)


def reject_hetero(value: object) -> None:
    # SciPy's DOK matrices are dictionaries too.
    if isinstance(value, HeteroData | Mapping) and not scipy.sparse.issparse(value):
        raise ValueError(
            "A method takes one graph and one set of labels, not several types. Apply "
            "TwoHopOperator() and pass data.two_hop with the labelled type's y, or "
            "merge the types with data.to_homogeneous()."
        )


def as_tensor(value: Any, name: str) -> Tensor:
    """A tensor, which is sparse if ``value`` is, and may share its memory."""
    if isinstance(value, Tensor):
        return value
    if is_by_node(value):
        raise ValueError(
            f"{name} is a dictionary, which only the labels in a call of a method may "
            "be. Give it one row a node, as in [values.get(node) for node in nodes]."
        )
    reject_hetero(value)
    if scipy.sparse.issparse(value):
        entries = value.tocoo()
        parts = (
            torch.from_numpy(np.stack(entries.coords)),
            _from_numpy(entries.data, name),
        )
        return torch.sparse_coo_tensor(*parts, entries.shape, check_invariants=False)
    try:
        if isinstance(value, list | tuple | range):
            return _from_sequence(value, name)
        return _from_numpy(_as_array(value), name)
    except (RuntimeError, ValueError) as error:
        raise ValueError(
            f"{name} is no array of numbers ({error}). Give all its rows one length."
        ) from None


def as_view(value: Any, name: str) -> Tensor:
    """As :func:`as_tensor`, for an array that is only read. A mapped one stays on disk."""
    is_plain = type(value) in (np.ndarray, np.memmap) and value.dtype in _VIEWED_TYPES
    if is_plain and (value.flags.c_contiguous or _is_mapped(value)):
        spend_first_warnings()
        return torch.from_numpy(value)
    return as_tensor(value, name)


def as_dense(value: Any, name: str) -> Tensor:
    tensor = as_tensor(value, name)
    if tensor.layout == torch.strided:
        return tensor
    what = f"A dense copy of {name}, of shape {list(tensor.shape)},"
    size = tensor.numel() * tensor.element_size()
    check_fits(what, size, tensor.device, "Use fewer columns.")
    return tensor.to_dense()


def _is_mapped(array: np.ndarray) -> bool:
    """In a way that torch can follow."""
    return isinstance(array, np.memmap) and min(array.strides, default=0) > 0


def _from_sequence(items: Any, name: str) -> Tensor:
    if len(items) and getattr(items[0], "ndim", 0):
        return torch.stack([as_dense(item, name) for item in items])
    tensor = _from_numpy(np.asarray(items), name)
    # Python's floats have no precision of their own, as in `torch.tensor`.
    is_float = tensor.is_floating_point()
    return tensor.to(torch.get_default_dtype()) if is_float else tensor


def _as_array(value: Any) -> np.ndarray:
    if np.ma.is_masked(value):
        return value.astype(float).filled(np.nan)
    if getattr(getattr(value, "dtype", None), "name", None) == "category":
        categorical = value.array if hasattr(value, "array") else value
        if categorical.categories.dtype.kind not in "biuf":
            return categorical.codes
    return np.asarray(value)


def _from_numpy(array: np.ndarray, name: str) -> Tensor:
    if array.dtype.kind not in "biufc":
        array = _from_objects(array, name)
    dtype = array.dtype.newbyteorder("=")
    if dtype.kind == "u" and dtype.itemsize > 1:  # torch can hardly compute with these.
        dtype = np.dtype(np.int64)
    elif dtype.kind == "f" and dtype.itemsize > 8:
        dtype = np.dtype(np.float64)
    return torch.from_numpy(np.require(array, dtype, ["C", "W"]))


def _from_objects(array: np.ndarray, name: str) -> np.ndarray:
    """Numbers among ``None`` or pandas' ``NA``, which become NaN."""
    import pandas

    if array.ndim == 0:
        raise TypeError(
            f"{name} must be a tensor, an array, a list or a pandas column, got "
            f"{type(array.item()).__name__}."
        )
    missing = pandas.isna(array)
    for item in array[~missing]:
        if not isinstance(item, Real | np.bool_):
            raise TypeError(
                f"{name} must hold numbers, got {item!r}. Number names from 0, for "
                "example with pandas.factorize."
            )
    return np.array(np.where(missing, np.nan, array).tolist())
