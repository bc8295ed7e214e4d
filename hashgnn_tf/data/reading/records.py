"""Sources whose values have types: JSON Lines, Parquet, a DataFrame and a SciPy matrix."""

import io
import itertools
import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hashgnn_tf import limits
from hashgnn_tf.data.reading.columns import SAMPLE_ROWS
from hashgnn_tf.data.reading.table import Table
from hashgnn_tf.errors import InputError

_ID_ROLES = ("user", "item")
# Numbers stay as they were written: 007 is no JSON, but 1.10 and 1e5 are.
_decode_json = json.JSONDecoder(
    parse_int=str, parse_float=str, parse_constant=lambda _: None
).decode


def read_json_lines(lines: Iterable[str], table: Table) -> None:
    records = json_objects(lines, table)
    sample = list(itertools.islice(records, SAMPLE_ROWS))
    if not sample:
        raise InputError("It holds no rows.")
    names = list(dict.fromkeys(name for _, record in sample for name in record))
    places = table.choose(names)

    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, record in itertools.chain(sample, records):
            values = {role: record.get(names[place]) for role, place in places.items()}
            if all(isinstance(values[role], str | None) for role in _ID_ROLES):
                yield number, ["" if value is None else str(value) for value in values.values()]
            else:
                table.bad_row(number, "the user and the item must each be text or a number")

    table.add_rows(rows(), {role: place for place, role in enumerate(places)})


def json_objects(lines: Iterable[str], table: Table) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in enumerate(lines, 1):
        if not line.strip():
            table.drop("empty", [number])
            continue
        try:
            record = _decode_json(line)
        except (ValueError, RecursionError):
            record = None
        if isinstance(record, dict):
            yield number, record
        else:
            table.bad_row(number, f"it is not one JSON object: {line.strip()!r:.80}")


def is_parquet(stream: io.BufferedReader) -> bool:
    return stream.peek(5)[:5] == b"PAR1\x15"


def read_parquet(stream: IO[bytes], table: Table) -> None:
    table.unit = "row"
    if not stream.seekable():  # Parquet keeps its index at the end.
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            return read_parquet(copy, table)
    try:
        file = pq.ParquetFile(stream)
        groups = (file.metadata.row_group(i) for i in range(file.num_row_groups))
        if sum(group.total_byte_size for group in groups) > limits.MAX_UNPACKED_BYTES:
            raise InputError(
                f"It unpacks to over {limits.MAX_UNPACKED_BYTES >> 30} GiB, the limit."
            )
        names = file.schema_arrow.names
        chosen = {role: names[place] for role, place in table.choose(names).items()}
        first = 1
        for batch in file.iter_batches(columns=list(set(chosen.values()))):
            columns = {role: _as_text(role, batch[name]) for role, name in chosen.items()}
            table.add_columns(columns, np.arange(first, first + len(batch)))
            first += len(batch)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"It is not a sound Parquet file ({error}).") from error


def read_frame(frame: pd.DataFrame, table: Table) -> None:
    table.unit = "row"
    if frame.empty:
        raise InputError("It holds no rows.")
    if levels := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(levels)
    unnamed = pd.api.types.is_integer_dtype(frame.columns)
    sample = [list(map(str, row)) for row in frame.head(SAMPLE_ROWS).itertuples(index=False)]
    places = table.choose(None if unnamed else list(map(str, frame.columns)), sample)
    columns = {role: series_as_text(role, frame.iloc[:, place]) for role, place in places.items()}
    table.add_columns(columns, np.arange(1, len(frame) + 1))


def read_matrix(matrix: Any, table: Table) -> None:
    table.unit = "entry"
    if matrix.ndim != 2:
        raise InputError(f"It must be users by items. Received the shape {matrix.shape}.")
    entries = matrix.tocoo(copy=True)
    entries.sum_duplicates()
    table.is_matrix = True
    layout = "A matrix, whose row and column numbers from 0 are the ids."
    places = table.choose(("row", "column", "value"), (), [("user", "item", "rating")], layout)
    cells = entries.row, entries.col, entries.data.astype(float)
    stored = ~np.isnan(cells[2])
    columns = {role: pa.array(cells[place][stored]) for role, place in places.items()}
    table.add_columns(columns, np.flatnonzero(stored) + 1)


def series_as_text(role: str, series: pd.Series) -> pa.Array:
    try:
        values = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Mixed types, or integers past 64 bits.
        values = pa.array(series.astype(object).map(str, na_action="ignore"), from_pandas=True)
    if isinstance(
        values.type, pa.BaseExtensionType
    ):  # UUIDs and periods print as people know them.
        values = pa.array(series.map(str, na_action="ignore"), from_pandas=True)
    return _as_text(
        role, values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    )


def _as_text(role: str, values: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if values.type == pa.uuid():
        values = pa.array([None if one is None else str(one) for one in values.to_pylist()])
    if role in _ID_ROLES and pa.types.is_floating(values.type):
        # One missing value turns a column of integers into floats; 7.0 was written as 7.
        values = pc.if_else(pc.is_nan(values), None, values)
        try:
            integers = values.cast(pa.int64())
            integers.cast(values.type)  # Fails where a float no longer tells neighbours apart.
        except pa.ArrowInvalid:
            raise InputError(
                f"The {role} column holds fractions or very large floats, which have lost their "
                "spelling. Load it as text, as pandas.read_csv(..., dtype=str) does."
            ) from None
        values = integers
    try:
        return values.cast(pa.large_string())
    except pa.ArrowException as error:
        if role not in _ID_ROLES:  # It may never be needed; if it is, its rows are named.
            return pa.array([str(values.type)] * len(values))
        raise InputError(f"The {role} column has type {values.type}, which is not text.") from error
