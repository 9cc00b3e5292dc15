"""Writes quantities.md from the catalogue of results. Run it after changing a quantity or a table."""

from pathlib import Path

from pscopf.results.catalogue import QUANTITIES
from pscopf.results.tables import ONE_PERIOD

HEAD = """<!-- Written by docs/quantities.py. -->

# Quantities of a result

Each is a variable of `result.data` and of the result file, and is listed under its dimensions. [Results](results.md)
explains the labels. The last column gives the CSV table, and then its column.

In the JSON, `prices/*/energy` means `["prices"][label]["energy"]`, and `#` stands for each item of a list. A place with
neither holds the values by label. Those marked † leave out zeros and NaN.
"""
COLUMNS = "| Variable | Meaning | JSON | CSV |\n|---|---|---|---|\n"


def page() -> str:
    by_dims: dict[str, str] = {}
    for name, quantity in QUANTITIES.items():
        places = ", ".join(f"`{place}`" for place in quantity.json_places) + " †" * quantity.sparse
        columns = ((table.file, column) for table in ONE_PERIOD for column in table.columns)
        files = ", ".join(
            f"`{file}`: `{column.csv}`" for file, column in columns if column.csv and column.source == name
        )
        unit = f" ({quantity.unit})" * (quantity.unit not in ("", "1"))
        row = f"| `{name}`{unit} | {quantity.meaning} | {places} | {files} |\n"
        by_dims[quantity.dims] = by_dims.get(quantity.dims, COLUMNS) + row
    return HEAD + "".join(f"\n## By {dims.replace(' ', ' and ')}\n\n{rows}" for dims, rows in by_dims.items())


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
