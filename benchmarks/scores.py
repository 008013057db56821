"""Cross-validated scores of cpbart on CSV files, or on a folder of them."""

import argparse
from pathlib import Path

import report
from folds import cross_validate, csv_files
from ours import cpbart

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("paths", nargs="+", type=Path)
parser.add_argument(
    "--set", action="append", type=report.setting, default=[], help="as in marginal=kde"
)
parser.add_argument(
    "--one-hot", action="store_true", help="one-hot the text and fill the missing values"
)
options = parser.parse_args()

measures = ["crps", "log_score", "worst_log_density", "coverage", "seconds"]
method = cpbart(**dict(options.set))
report.table(
    f"cpbart {dict(options.set)}",
    ["data", *measures],
    (
        [file.stem, *(report.figures(result[measure]) for measure in measures)]
        for path in options.paths
        for file in csv_files(path)
        for result in [cross_validate(method, file, numeric=options.one_hot)]
    ),
)
