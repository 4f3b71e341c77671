"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from pyg_relprop.io.source import Source
from pyg_relprop.io.table import Table, column_table

_BATCH_CELLS = 1 << 22
_CELL_BYTES = 4


def read_parquet(source: Source) -> Table:
    from pyarrow.parquet import ParquetFile

    with source.parsing("Parquet file"):
        file = ParquetFile(source.rewound())
        stored, count = file.schema_arrow.names, file.metadata.num_rows
        source.check_unpacked(_CELL_BYTES * count * len(stored))
        index = _range_index(file.schema_arrow)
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
                    steps = np.arange(done, done := done + len(batch))
                    columns[names[-1]] = pa.array(
                        index["start"] + index["step"] * steps
                    )
                yield [columns[names[i]] for i in positions]

    with source.parsing("Parquet file"):
        return column_table(source, len(names), batches).with_header(names)


def _range_index(schema: pa.Schema) -> dict | None:
    """pandas stores an index such as 1, 2, 3 in the metadata alone."""
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and (index["name"] or index["start"]):
            return index if len(schema) == 1 or index["name"] else None
    return None
