"""JSON and Parquet, as a header and rows of text."""

import io
import json
from typing import Any

from jaxrisk.files.archives import LIMITS, MOST_BYTES, MOST_CELLS
from jaxrisk.files.cells import key
from jaxrisk.files.dates import readings
from jaxrisk.files.vocabulary import NAMES, SIDES
from jaxrisk.files.workbooks import cell_text

MOST_DEPTH = 32
_SHARED = {name for role in ("strike", "expiry", "underlying", "spot", "lot") for name in NAMES[role]}
Record = dict[str, Any]


def json_rows(name: str, text: str) -> list[list[str]]:
    """The largest table in a document, or in lines of documents. Each row gains the facts stated above it."""
    if text.count(",") > MOST_CELLS:
        raise ValueError(f"{name} is too large: {LIMITS}")
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
        records = _records(document, 0)
    except RecursionError:
        raise ValueError(f"{name} is nested more than {MOST_DEPTH} deep") from None
    except ValueError as error:
        raise ValueError(f"{name} is not valid JSON: {error}") from None
    header = list(dict.fromkeys(field for record in records for field in record))
    if len(header) * len(records) > MOST_CELLS:
        raise ValueError(f"{name} is too large: {LIMITS}")
    if not header:
        raise ValueError(f"{name} is empty")
    return [
        header,
        *(["" if (x := one.get(field)) is None else cell_text(x) for field in header] for one in records),
    ]


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _records(node: Any, depth: int) -> list[Record]:
    if depth > MOST_DEPTH:
        raise RecursionError
    if isinstance(node, list):
        if all(isinstance(row, list) and all(map(_is_plain, row)) for row in node):  # the header comes first
            return [dict(zip(map(str, node[0]), row)) for row in node[1:]]
        return [record for part in node if not _is_plain(part) for record in _records(part, depth + 1)]
    if not isinstance(node, dict):
        return []
    facts = {field: value for field, value in node.items() if _is_plain(value)}
    if len(facts) == len(node):
        return [facts]
    parts = {field: value for field, value in node.items() if field not in facts}
    if (table := _by_columns(parts)) is None:
        tables = {field: _records(part, depth + 1) for field, part in parts.items()}
        table = _joined({field: records for field, records in tables.items() if records}, parts, facts)
    if len(facts) * len(table) > MOST_CELLS:
        raise ValueError(f"its table would be too large: {LIMITS}")
    # A name that a row has too, such as the underlying's bid, keeps the row's meaning.
    taken = {field for record in table for field in record}
    facts = {field: value for field, value in facts.items() if field not in taken}
    return [record | facts for record in table] or [facts]


def _by_columns(parts: dict[str, Any]) -> list[Record] | None:
    """A table given as a list or a mapping for each column, or as pandas splits one."""
    if isinstance(parts.get("columns"), list) and isinstance(parts.get("data"), list):
        names, index = list(map(str, parts["columns"])), parts.get("index") or []
        rows = [dict(zip(names, row)) for row in parts["data"] if isinstance(row, list)]
        return [_labelled(label, row) for label, row in zip(index, rows)] if len(index) == len(rows) else rows
    columns = list(parts.values())
    if all(isinstance(x, list) and len(x) == len(columns[0]) > 1 and all(map(_is_plain, x)) for x in columns):
        return [dict(zip(parts, row)) for row in zip(*columns)] if len(columns) > 1 else None
    if all(
        isinstance(x, dict) and x.keys() == columns[0].keys() and all(map(_is_plain, x.values()))
        for x in columns
    ):
        labels = list(columns[0])
        if labels and all(label.isdigit() or readings(label) for label in labels):
            return [_labelled(label, {name: x[label] for name, x in parts.items()}) for label in labels]
    return None


def _labelled(label: Any, record: Record) -> Record:
    """A label that is a date, and not a row's number, becomes a column."""
    dated = len(str(label)) > 7 and readings(str(label), serial=True)
    return {"date": label} | record if dated else record


def _joined(tables: dict[str, list[Record]], parts: dict[str, Any], facts: Record) -> list[Record]:
    """The tables under some keys. Those of one shape are stacked; other single records join the `facts`."""
    single = {
        field: rows[0] for field, rows in tables.items() if len(rows) == 1 and isinstance(parts[field], dict)
    }
    keyed = len(single) == len(tables) > 1 and len({frozenset(record) for record in single.values()}) == 1
    if not keyed or any(field.lower() in SIDES for field in single):
        for field, record in single.items():
            _add_facts(facts, field, record)
        tables = {field: rows for field, rows in tables.items() if field not in single}
    if not tables:
        return []
    fields = set(max(tables.values(), key=len)[0])
    alike = {field: rows for field, rows in tables.items() if 2 * len(fields & set(rows[0])) >= len(fields)}
    if len(alike) == 1 and next(iter(alike)).lower() not in SIDES:
        return next(iter(alike.values()))
    label = "date" if keyed and all(map(readings, alike)) else f"key {len(fields)}"
    return [{label: field} | record for field, rows in alike.items() for record in rows]


def _add_facts(facts: Record, field: str, record: Record) -> None:
    """A call's and a put's own fields are named for their side, and any name that is taken for its key."""
    side = SIDES.get(field.lower())
    for name, value in record.items():
        if side and key(name) in _SHARED:
            facts.setdefault(name, value)
        else:
            facts[f"{side or field} {name}" if side or name in facts else name] = value


def parquet_text(name: str, data: bytes) -> str:
    """A Parquet file as CSV."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise ValueError(
            f'{name} is Parquet, which needs the extra: pip install "jaxrisk[parquet]"'
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
        values = sum(one.column(column).num_values for one in groups for column in range(one.num_columns))
        stored, parts, size = sum(one.total_byte_size for one in groups), [], 0
        # One stored value may stand for every row's, so a batch is kept to what could fit.
        batches = file.iter_batches(min(max(4 * MOST_BYTES // max(stored, 1), 1), 2**16))
        for batch in batches if values <= MOST_CELLS and stored <= MOST_BYTES else ():
            frame = pyarrow.Table.from_batches([batch], file.schema_arrow).to_pandas()
            parts.append(frame_text(frame, header=not parts))
            if (size := size + len(parts[-1])) > MOST_BYTES:
                break
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise ValueError(f"{name} is a damaged Parquet file: {error}") from None
    if values > MOST_CELLS or max(stored, size) > MOST_BYTES:
        raise ValueError(f"{name} is too large once unpacked: {LIMITS}")
    return "".join(parts)


def frame_text(frame: Any, *, header: bool = True) -> str:
    """A pandas frame as CSV, with its index unless that only counts the rows."""
    return frame.to_csv(index=frame.index.dtype.kind not in "iu", header=header)
