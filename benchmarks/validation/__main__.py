"""Compare a run of ``bayes-psmi simulate`` with the published simulation study."""

import argparse
from pathlib import Path

from bayes_psmi import InputError, simulation
from benchmarks.validation.summary import HERE, summarise

parser = argparse.ArgumentParser(prog="python -m benchmarks.validation", description=__doc__)
parser.add_argument("run", type=Path, help="the folder that the run saved to")
parser.add_argument("--results", type=Path, default=HERE / "results", help="for the tables")
parser.add_argument(
    "--images", type=Path, default=HERE.parents[1] / "docs" / "images", help="for the figures"
)
arguments = parser.parse_args()
try:
    checks = summarise(simulation.load(arguments.run), arguments.results, arguments.images)
except InputError as error:
    parser.error(str(error))
print(f"{checks['met'].sum()} of {len(checks)} checks are met. See {arguments.results}/tables.md")
