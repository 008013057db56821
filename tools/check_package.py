"""Install the committed project in an empty environment elsewhere, and run the README's example.

From a wheel built out of the sdist, or with the argument "git", from the repository's URL.
"""

import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
INSTALLED = """
import cpbart, pathlib
folder = pathlib.Path(cpbart.__file__).parent
assert "site-packages" in folder.parts and (folder / "py.typed").exists()
assert all(so.with_name(f"{so.name.split('.')[0]}.pyi").exists() for so in folder.rglob("*.so"))
"""

with tempfile.TemporaryDirectory() as scratch:

    def run(*command: object) -> None:
        subprocess.run(list(map(str, command)), cwd=scratch, check=True)

    if sys.argv[1:] == ["git"]:
        source = f"git+{ROOT.as_uri()}"
    else:
        run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
        source = next(Path(scratch, "dist").glob("*.whl")).as_uri()
    venv.create(Path(scratch, "env"), with_pip=True)
    python = Path(scratch, "env", "bin", "python")
    run(python, "-m", "pip", "install", "--quiet", f"cpbart[plot] @ {source}")
    example = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
    run(python, "-c", INSTALLED + example)
    print("The installed package runs the README's example.")
