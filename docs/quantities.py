"""Writes quantities.md from the catalogue of results. Run it after changing a quantity or a table."""

from pathlib import Path

from pscopf.results.catalogue import QUANTITIES
from pscopf.results.tables import ONE_PERIOD

HEAD = """<!-- Written by docs/quantities.py. -->

# Quantities of a result

Each is a variable of `result.data` and of the result file. [Results](results.md) explains the labels.

In the JSON, `prices/*/energy` means `["prices"][label]["energy"]`, and `#` stands for each item of a list. A place with
neither holds the values by label. Those marked † leave out zeros and NaN.

| Variable | By | Unit | Meaning | JSON | CSV |
|---|---|---|---|---|---|
"""


def page() -> str:
    rows = []
    for name, quantity in QUANTITIES.items():
        places = ", ".join(f"`{place}`" for place in quantity.json_places) + " †" * quantity.sparse
        columns = ((table.file, column) for table in ONE_PERIOD for column in table.columns)
        files = ", ".join(
            f"`{file}`: `{column.csv}`" for file, column in columns if column.csv and column.source == name
        )
        dims = quantity.dims.replace(" ", ", ")
        rows.append(f"| `{name}` | {dims} | {quantity.unit} | {quantity.meaning} | {places} | {files} |\n")
    return HEAD + "".join(rows)


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
