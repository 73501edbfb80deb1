"""Records as JSON, and tables as CSV."""

import csv
import io
import json
from collections.abc import Mapping, Sequence


def json_bytes(content: object) -> bytes:
    """Strict JSON, in which a number that is not finite is null."""
    plain = json.loads(json.dumps(content), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2).encode() + b"\n"


def csv_bytes(rows: Sequence[Mapping[str, object]], encoding: str = "utf-8") -> bytes:
    """A row leaves empty the columns that it lacks."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _inert(cell) for key, cell in row.items()} for row in rows)
    return text.getvalue().encode(encoding, "replace")


def _inert(cell: object) -> object:
    """Stop a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
