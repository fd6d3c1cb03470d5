"""Write docs/validation.md."""

import argparse
from pathlib import Path

from paleocal._saved import atomic_path
from validation import (
    error_kinds,
    fischer_2024,
    mepsm_intervals,
    mudelsee_2003,
    mudelsee_2023,
    real_errors,
    realistic,
    sinoma,
    unordered,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=4000, help="simulated series for each setting")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "validation.md")
    arguments = parser.parse_args()
    runs = arguments.runs
    palau = fischer_2024.read_palau()
    real = [real_errors.section(palau), fischer_2024.section(palau)]  # first, since they alone need files
    sections = [
        f"""\
# Validation

`make validate` writes this page. Apart from its last two sections, all data here are synthetic, with {runs:,} seeded
runs for each setting. Coverage is the share of 95 % intervals that hold the truth. Near 0.95 its simulation error is
{(0.95 * 0.05 / runs) ** 0.5:.4f} (one standard deviation), and at most {(0.25 / runs) ** 0.5:.4f} elsewhere.
"""
    ]
    for part in (realistic, error_kinds, unordered, mepsm_intervals, mudelsee_2023, mudelsee_2003, sinoma):
        print(f"Simulating {part.__name__}", flush=True)
        sections.append(part.section(runs))
    with atomic_path(arguments.out) as temporary:
        temporary.write_text("\n".join([*sections, *real]), encoding="utf-8")


if __name__ == "__main__":
    main()
