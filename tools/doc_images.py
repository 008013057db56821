"""Run the manual's pages, and bring their pictures and printed results up to date.

Arguments choose the pages by name. What a block of code prints goes into the `text` block after it.
"""

import io
import re
import runpy
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.DOTALL)


def refresh(page: Path) -> None:
    namespace = {"__name__": "__main__"}

    def run(block: re.Match[str]) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            exec(block[2], namespace)
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return block[1] + (f"\n```text\n{lines}```\n" if block[3] else "")

    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        page.write_text(BLOCK.sub(run, page.read_text("utf-8")), "utf-8")
        shown = re.findall(r"images/(\S+\.png)", page.read_text("utf-8"))
        if "demo.png" in shown:
            runpy.run_path(str(ROOT / "examples" / "demo.py"))
        for image in Path().glob("*.png"):
            if image.name in shown:
                shutil.copy(image, ROOT / "docs" / "images")
    plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        if page.stem in sys.argv[1:] or not sys.argv[1:]:
            refresh(page)
