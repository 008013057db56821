"""The code in the README, the docs and the examples runs, and the links lead somewhere."""

import os
import re
import runpy
import shutil

import pytest

from helpers import ROOT, python

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


def run(*arguments, cwd):
    result = python("-W", "error::UserWarning", *arguments, cwd=cwd)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_a_pages_code_runs(page, tmp_path):
    (tmp_path / "page.py").write_text(code_of(page))
    run("page.py", cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_and_printed_output_fit_the_page(page):
    blocks = re.findall(r"```(?:python|text)\n(.*?)```", page.read_text(), re.DOTALL)
    # The site's column holds 90 characters.
    assert [line for block in blocks for line in block.splitlines() if len(line) > 90] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_published_tables_are_those_of_the_results(page):
    publish = runpy.run_path(str(ROOT / "benchmarks" / "publish.py"))
    assert publish["published"](page.read_text()) == page.read_text()


@pytest.mark.parametrize("name", ["benchmarks", "reproduction"])
def test_no_table_of_figures_is_written_by_hand(name):
    publish = runpy.run_path(str(ROOT / "benchmarks" / "publish.py"))
    others = publish["MARKED_TABLE"].sub("", (ROOT / "docs" / f"{name}.md").read_text())
    assert re.findall(r"\| \**\d+\.\d+", others) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("demo", "demo.png"),
        ("compare_marginals", "Best:"),
        ("laplace", "laplace"),
        ("horseshoe", "Horseshoe"),
        ("seasonal", "with a season"),
    ],
)
def test_an_example_runs(name, words, tmp_path):
    assert words in run(ROOT / "examples" / f"{name}.py", cwd=tmp_path)


@pytest.mark.parametrize("name", ["horseshoe", "laplace", "seasonal"])
def test_an_extension_is_short_and_uses_only_public_names(name):
    source = (ROOT / "examples" / f"{name}.py").read_text()
    assert len(source.splitlines()) <= 60
    assert not re.search(r"\._[a-z]", source)


def test_the_cython_example_builds_and_runs(tmp_path):
    folder = shutil.copytree(ROOT / "examples", tmp_path / "examples") / "laplace_cython"
    built = python("setup.py", "build_ext", "--inplace", cwd=folder)
    assert built.returncode == 0, built.stderr
    assert "passes" in run("run.py", cwd=folder)


def test_the_unbuilt_source_says_what_to_do(tmp_path):
    shutil.copytree(ROOT / "cpbart", tmp_path / "cpbart", ignore=shutil.ignore_patterns("*.so"))
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONSAFEPATH"}
    result = python("-S", "-c", "import cpbart", cwd=tmp_path, env=environment)
    assert "python -m pip install ." in result.stderr
