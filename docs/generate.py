"""Writes the parts of the manual that come from the code: the reference page and one figure."""

from pathlib import Path

import shieldjax as sj
from shieldjax.calls.binding import find_model
from shieldjax.calls.columns import MAX_BANDS, MAX_TIMES
from shieldjax.report.text.catalogue import Rows, input_rows, output_rows, status_rows

DOCS = Path(__file__).parent
OPENING = f"""# Inputs and outputs

Generated from the glossary by `make docs`. `shieldjax models NAME` prints the same.

An input with a blank default is optional. `n_shields` is then the length of any list, or else 1.
A value "per shield" is one number for all, or a list.
One that "may follow time" is `{{"time": [...], "value": [...]}}`, and likewise for temperature:
linear between the points, and level beyond them.
A call takes at most {MAX_TIMES:,} times, in `time` or in one schedule, and {MAX_BANDS:,} bands.

The last table of each model has the bits of `status`, which its function in `sj.models` returns:
`status & value` is not 0 where that holds. An `impossible` or `failed` design has NaN outputs, and
a `caution` leaves them as they are. The verbs turn the bits into warnings.
"""


def table(rows: Rows) -> str:
    head, *body = rows
    lines = [head, ["---"] * len(head), *((f"`{row[0]}`", *row[1:]) for row in body)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def reference() -> str:
    parts = [OPENING]
    for model in map(find_model, sj.models.__all__):
        parts += [f"## {model.name}\n", table(input_rows(model)), table(output_rows(model))]
        parts.append(table(status_rows(model)))
    return "\n".join(parts)


if __name__ == "__main__":
    (DOCS / "reference.md").write_text(reference(), encoding="utf-8")
    grid = sj.run(DOCS.parent / "sweeps" / "vented_blankets.toml")
    ax = sj.plot(grid, x="perforation", by="material", select={"n_shields": 30})
    ax.figure.set_size_inches(7.5, 3.6)
    ax.figure.savefig(DOCS / "blankets.png", dpi=90)
