"""Print every row, or those of the parts that are named."""

import argparse

from rich import box
from rich.console import Console
from rich.table import Table

from benchmarks.harness import in_new_process, rows_of

PARTS = ("solver", "waveform", "sweep", "startup", "coding", "live", "files", "study")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")

    console = Console(width=200, markup=False)
    table = Table("Work", "Baseline", "Ours", "Theirs", "Ratio", "Target", box=box.MARKDOWN)
    for part in parts:
        with console.status(f"Measuring the {part}", refresh_per_second=1):
            for row in in_new_process(rows_of, part):
                target = f"at most {row.target:g}x" if row.at_most else f"{row.target:g}x"
                if not row.met:
                    target += ", missed"
                ratio = f"{row.ratio:.0f}x" if row.ratio >= 100 else f"{row.ratio:#.3g}x"
                table.add_row(row.work, row.baseline, row.ours, row.theirs, ratio, target)
    console.print(table)


if __name__ == "__main__":
    main()
