"""Plant bugs, one at a time in a scratch copy, and see the tests catch each.

Arguments choose the bugs whose names contain them.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from planted_bugs import BUGS

ROOT = Path(__file__).resolve().parent.parent


def main() -> int:
    bugs = [bug for bug in BUGS if any(word in bug.name for word in sys.argv[1:] or [""])]
    missed = 0
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "copy")
        site = Path(scratch, "site")
        skipped = shutil.ignore_patterns(".*", "build", "results", "*.so", "__pycache__")
        shutil.copytree(ROOT, copy, ignore=skipped)
        environment = {**os.environ, "PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}

        def run(*command: str, check: bool = True) -> int:
            options = {"cwd": copy, "env": environment, "stdout": subprocess.DEVNULL}
            return subprocess.run(command, check=check, **options).returncode

        places = [f"-Dpython.{kind}libdir={site}" for kind in ("plat", "pure")]
        run("meson", "setup", "build", "-Doptimization=1", *places)
        run("meson", "install", "-C", "build")
        # A test that fails anyway would seem to catch every bug.
        tests = sorted({f"tests/{test}" for bug in bugs for test in bug.tests})
        if run("pytest", "-n", "logical", *tests, check=False):
            sys.exit("The tests do not pass without a planted bug.")
        for bug in bugs:
            path = copy / "cpbart" / bug.file
            source = path.read_text()
            if source.count(bug.right) != 1:
                sys.exit(f"{bug.file} no longer has one place for the bug {bug.name!r}.")
            path.write_text(source.replace(bug.right, bug.wrong))
            run("meson", "install", "-C", "build")
            for test in bug.tests:
                caught = run("pytest", "-x", f"tests/{test}", check=False) == 1
                missed += not caught
                print(f"{'caught' if caught else 'MISSED'}: {bug.name} | {test}", flush=True)
            path.write_text(source)
    return missed


if __name__ == "__main__":
    sys.exit(main())
