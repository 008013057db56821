"""Fill a folder with the benchmarks' tables, and say whether each is the one that was measured.

A file that is already there is only compared.
"""

import argparse
import hashlib
from pathlib import Path

import pandas as pd

import results
from sources import IN_PACKAGES, ON_THE_WEB, Source

SAME = "as measured"


def fingerprints(file: Path) -> list[str]:
    """Of the values in their order, and in any order. Names and a number's type do not count."""
    table = pd.read_csv(file)
    table = table.astype(dict.fromkeys(table.select_dtypes("number"), "float32"))
    lines = table.to_csv(header=False, index=False, float_format="%.6g").splitlines()
    texts = ("\n".join(own).encode() for own in (lines, sorted(lines)))
    return [hashlib.sha256(text).hexdigest()[:16] for text in texts]


def fetched(file: Path, source: Source, measured: list[str]) -> str:
    if not file.exists():
        try:
            table = source()
        except Exception as error:  # one source that has moved must not cost the others
            return f"not fetched: {error!r}"
        file.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(file, index=False)
    in_order, in_any_order = fingerprints(file)
    if in_order == measured[0]:
        return SAME
    return "the same rows in another order" if in_any_order == measured[1] else "other values"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DATA")
    parser.add_argument("--offline", action="store_true", help="only those that packages ship")
    parser.add_argument("--record", action="store_true", help="take these files as the measured")
    options = parser.parse_args()
    sources = IN_PACKAGES if options.offline else IN_PACKAGES | ON_THE_WEB
    if options.record:
        recorded = {name: fingerprints(options.folder / name) for name in sources}
        results.write("data", results.read("data") | recorded)
    measured = results.read("data")
    n_others = 0
    for name, source in sources.items():
        verdict = fetched(options.folder / name, source, measured[name])
        print(f"{name}: {verdict}", flush=True)
        n_others += verdict != SAME
    if n_others:
        raise SystemExit(f"{n_others} of {len(sources)} tables are missing, or differ.")


if __name__ == "__main__":
    main()
