"""Parquet files, through pyarrow. Their size in memory is measured before they are loaded."""

from collections.abc import Iterator
from typing import IO, Any

from bayes_psmi.io.readers import limits
from bayes_psmi.io.readers.cells import not_single_values
from bayes_psmi.io.readers.options import Options, RawTable
from bayes_psmi.io.readers.typed import BYTES_PER_CELL, typed_table, wanted_names

_BATCH = 1 << 20


def read_parquet(file: IO[bytes], options: Options) -> RawTable:
    from pyarrow import parquet

    source = parquet.ParquetFile(file)
    schema, meta = source.schema_arrow, source.metadata
    wanted = wanted_names([n for n in schema.names if not n.startswith("__index_level_")], options)
    limits.check_shape(meta.num_rows, len(wanted), bytes_per_cell=BYTES_PER_CELL)
    leaves = {meta.schema.column(at).path: at for at in range(meta.num_columns)}
    for name in wanted:
        if name not in leaves or schema.field(name).type.num_fields:
            raise not_single_values(name)
    groups = [meta.row_group(group) for group in range(meta.num_row_groups)]
    chunks = {name: [group.column(leaves[name]) for group in groups] for name in wanted}
    stored = sum(chunk.total_uncompressed_size for name in wanted for chunk in chunks[name])
    limits.check_bytes(stored, unpacked=True)
    size = 0
    for name in wanted:
        column = meta.schema.column(leaves[name])
        if column.physical_type == "FIXED_LEN_BYTE_ARRAY":
            size += column.length * meta.num_rows
            limits.check_unpacking(size)
        elif column.physical_type == "BYTE_ARRAY":
            for length in _text_lengths(file, meta, name, chunks[name]):
                size += length
                limits.check_unpacking(size)
    frame = source.read(wanted).to_pandas(ignore_metadata=True, integer_object_nulls=True)
    return typed_table(frame[wanted], {}, {})


def _text_lengths(file: IO[bytes], meta: Any, name: str, chunks: list[Any]) -> Iterator[int]:
    """The bytes that a column of text has once each row has its own copy, batch by batch.

    A file stores a repeated text, or the shared start of several, only once.
    """
    from pyarrow import compute, parquet, types

    if any(encoding.startswith("DELTA") for chunk in chunks for encoding in chunk.encodings):
        # These cannot be read as a dictionary. No one text is longer than its chunk.
        longest = max(chunk.total_uncompressed_size for chunk in chunks)
        source = parquet.ParquetFile(file, metadata=meta)
        rows = limits.MAX_UNPACKED_BYTES // longest
    else:
        source, rows = parquet.ParquetFile(file, metadata=meta, read_dictionary=[name]), _BATCH
    for batch in source.iter_batches(batch_size=max(min(rows, _BATCH), 1), columns=[name]):
        texts = batch.column(0)
        if types.is_dictionary(texts.type):
            lengths = compute.binary_length(texts.dictionary).take(texts.indices)
            yield compute.sum(lengths).as_py() or 0
        else:
            yield texts.nbytes
