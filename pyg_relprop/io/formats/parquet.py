"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyg_relprop.io.source import Source
from pyg_relprop.io.table import Table, array_table, column_table

_BATCH_CELLS = 1 << 22
_CELL_BYTES = 4


def read_parquet(source: Source) -> Table:
    from pyarrow.parquet import ParquetFile

    with source.parsing("Parquet file"):
        file = ParquetFile(source.rewound())
        stored, count = file.schema_arrow.names, file.metadata.num_rows
        source.check_unpacked(_CELL_BYTES * count * len(stored))
        index = _range_index(file.schema_arrow)
        if source.role == "features" and any(map(_is_list, file.schema_arrow.types)):
            whole = file.read()
            if index is not None:
                whole = whole.append_column(
                    str(index["name"]), _index_values(index, 0, count)
                )
            return _with_lists_spread(source, whole)
    names = stored if index is None else [*stored, str(index["name"] or "index")]

    def batches(positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        wanted = [stored[i] for i in positions if i < len(stored)]
        size, done = max(1024, min(1 << 16, _BATCH_CELLS // len(positions))), 0
        unpacked = 0
        with source.parsing("Parquet file"):
            for batch in file.iter_batches(size, columns=wanted, use_threads=False):
                source.check_unpacked(unpacked := unpacked + batch.nbytes // 8)
                batch.validate(full=True)
                columns = dict(zip(wanted, batch.columns, strict=True))
                if index is not None:
                    columns[names[-1]] = _index_values(index, done, len(batch))
                done += len(batch)
                yield [columns[names[i]] for i in positions]

    with source.parsing("Parquet file"):
        return column_table(source, len(names), batches).with_header(names)


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _with_lists_spread(source: Source, table: pa.Table) -> Table:
    """An embedding is one column of lists."""
    names, columns = [], []
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        column = chunks.combine_chunks()
        if not _is_list(column.type):
            names.append(name)
            columns.append(column)
            continue
        lengths = pc.list_value_length(column).drop_null().unique().to_pylist()
        if len(lengths) != 1:
            raise source.error(f"has lists of unequal length in {name!r}. Pad them.")
        source.check_columns(len(names) + lengths[0])
        names += [f"{name}{i}" for i in range(lengths[0])]
        columns += [pc.list_element(column, i) for i in range(lengths[0])]
    return array_table(source, columns).with_header(names)


def _range_index(schema: pa.Schema) -> dict | None:
    """pandas stores an index such as 1, 2, 3 in the metadata alone."""
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and (index["name"] or index["start"]):
            return index if len(schema) == 1 or index["name"] else None
    return None


def _index_values(index: dict, first: int, count: int) -> pa.Array:
    return pa.array(index["start"] + index["step"] * np.arange(first, first + count))
