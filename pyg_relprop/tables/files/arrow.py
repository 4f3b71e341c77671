"""Parquet and Feather, also as a folder of parts, and JSON Lines."""

from contextlib import suppress
from itertools import takewhile
from json import loads
from pathlib import Path
from typing import IO
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from pyarrow import json
from pyarrow.parquet import ParquetFile

from pyg_relprop.tables import limits
from pyg_relprop.tables.source import Source
from pyg_relprop.tables.table import Table, array_table, record_table


def read_arrow(source: Source) -> Table:
    with source.parsing(f"{source.kind.title()} file"):
        parts = [_read_part(source, pa.OSFile(str(path))) for path in source.pieces]
        parts = list(map(_with_partition, parts, source.pieces))
        parts = parts or [_read_part(source, source.rewound())]
        whole = pa.concat_tables(parts, promote_options="permissive")
    return array_table(source, whole.columns, whole.column_names)


def _with_partition(part: pa.Table, path: Path) -> pa.Table:
    """Spark keeps a column in the names of folders, such as year=2020."""
    for folder in takewhile(lambda name: "=" in name, path.parts[-2::-1]):
        name, _, value = unquote(folder).partition("=")
        value = "" if "HIVE_DEFAULT" in value else value
        part = part.append_column(name, pa.repeat(value, len(part)))
    return part


def _read_part(source: Source, file: IO[bytes]) -> pa.Table:
    if source.kind == "parquet":
        reader = ParquetFile(file)
        cells = reader.metadata.num_rows * reader.metadata.num_columns
        source.check_unpacked(4 * cells)
        table = reader.read(use_threads=False)
    else:
        is_file = file.read(6) == b"ARROW1"
        file.seek(0)
        table = (pa.ipc.open_file if is_file else pa.ipc.open_stream)(file).read_all()
    table.validate(full=True)
    stated = table.schema.pandas_metadata or {}
    for column in stated.get("columns", []):
        place = table.schema.get_field_index(name := column["field_name"])
        if column["pandas_type"] == "categorical" and place >= 0:
            table = table.set_column(place, name, table[place].dictionary_encode())
    # pandas keeps an index such as 1, 2, 3 in the metadata alone.
    for index in (i for i in stated.get("index_columns", []) if isinstance(i, dict)):
        name = "index" if index["name"] is None else str(index["name"])
        is_usual = (index["name"], index["start"], index["step"]) == (None, 0, 1)
        may_label = source.role == "labels" and table.num_columns > 2
        if name not in table.column_names and (may_label or not is_usual):
            ids = index["start"] + index["step"] * np.arange(len(table))
            table = table.append_column(name, pa.array(ids))
    return table.flatten()


def read_json_lines(source: Source) -> Table:
    raw = source.text().encode()
    blocks = json.ReadOptions(block_size=limits.MAX_LINE)
    with source.parsing("JSON Lines file"):
        # pyarrow fails if ids are numbers in some lines only, and rounds huge ones.
        with suppress(pa.ArrowInvalid):
            whole = json.read_json(pa.BufferReader(raw), blocks)
            if (schema := pa.schema(map(_as_written, whole.schema))) != whole.schema:
                stated = json.ParseOptions(explicit_schema=schema)
                whole = json.read_json(pa.BufferReader(raw), blocks, stated)
            whole = whole.flatten()
            floats = (c.to_numpy() for c in whole.columns if c.type == pa.float64())
            if not any((abs(column) >= 2**53).any() for column in floats):
                return array_table(source, whole.columns, whole.column_names)
        lines = filter(bytes.strip, raw.splitlines())
        return record_table(source, list(map(loads, lines)))


def _as_written(field: pa.Field) -> pa.Field:
    """pyarrow takes text for a time where it can, and then spells it in its own way."""
    if pa.types.is_struct(field.type):
        return field.with_type(pa.struct(map(_as_written, field.type)))
    return field.with_type(pa.string()) if pa.types.is_timestamp(field.type) else field
