"""Prints the package's speed as ratios, each measured within this run.

Every module in `sections/` is a section: its docstring's first line is the title, and its
`run(quick)` yields `harness.Row`s. A section whose peer is not installed is skipped.
"""

import argparse
import importlib
import os
import pathlib
import platform
import sys
import warnings

HERE = pathlib.Path(__file__).resolve().parent


def main() -> None:
    known = sorted(path.stem for path in (HERE / "sections").glob("[!_]*.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(known)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small sizes; targets do not apply")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.sections) - set(known)):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(known)}")

    # The peers are compared at fixed steps, however coarse.
    warnings.filterwarnings("ignore", "A Trotter step")
    sys.path.insert(0, str(HERE.parent))
    harness = importlib.import_module("benchmarks.harness")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in arguments.sections or known:
        section = importlib.import_module(f"benchmarks.sections.{name}")
        print(f"\n{name}: {(section.__doc__ or '').splitlines()[0]}", flush=True)
        try:
            for row in section.run(arguments.quick):
                print(row.text(judged=not arguments.quick), flush=True)
        except harness.MissingPeerError as error:
            print(f"  skipped: {error}")


if __name__ == "__main__":
    main()
