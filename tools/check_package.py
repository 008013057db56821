"""Install the committed project in an empty environment elsewhere, and run the README's example.

From a wheel built out of the sdist, with no compiler on the path; or with the argument "git", from
the repository's URL. On Linux, auditwheel first makes the wheel a manylinux one. The wheel is left
in build/wheel.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
KEPT = ROOT / "build" / "wheel"
INSTALLED = """
import cpbart, pathlib
folder = pathlib.Path(cpbart.__file__).parent
assert "site-packages" in folder.parts and (folder / "py.typed").exists()
assert all(so.with_name(f"{so.name.split('.')[0]}.pyi").exists() for so in folder.rglob("*.so"))
"""

with tempfile.TemporaryDirectory() as scratch:
    environment = dict(os.environ)

    def run(*command: object) -> None:
        subprocess.run(list(map(str, command)), cwd=scratch, env=environment, check=True)

    python = Path(scratch, "env", "bin", "python")
    if sys.argv[1:] == ["git"]:
        # Older versions of pip refuse a git URL that has no host.
        source = ROOT.as_uri().replace("file://", "git+file://localhost", 1)
    else:
        run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
        wheel = next(Path(scratch, "dist").glob("*.whl"))
        if sys.platform == "linux":
            run(sys.executable, "-m", "auditwheel", "repair", wheel)
            wheel = next(Path(scratch, "wheelhouse").glob("*manylinux*.whl"))
        shutil.rmtree(KEPT, ignore_errors=True)
        KEPT.mkdir(parents=True)
        shutil.copy(wheel, KEPT)
        source = wheel.as_uri()
        environment["PATH"] = str(python.parent)
    venv.create(Path(scratch, "env"), with_pip=True)
    run(python, "-m", "pip", "install", "--quiet", "--no-compile", f"cpbart[plot] @ {source}")
    example = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
    run(python, "-c", INSTALLED + example)
    print(f"{Path(source).name} installs, and runs the README's example.")
