import shlex

import pytest
import release_checks
from oracles import ROOT

COUNT = """import pathlib, sys
runs = pathlib.Path("runs")
runs.write_text(runs.read_text() + sys.argv[1])
print(f"figure \\\\1 {len(runs.read_text())}")
sys.exit(sys.argv[1] == "b" and not pathlib.Path("mended").exists())
"""


def test_it_refreshes_what_passes_and_goes_on_where_it_stopped(tmp_path):
    def page(a, b):
        blocks = (
            f"```text\n$ python benchmarks/count.py {k}\n{v}\n```\n"
            for k, v in (("a", a), ("b", b))
        )
        return "Words.\n".join(blocks)

    for name, text in {
        "docs/page.md": page("old", "old"),
        "benchmarks/count.py": COUNT,
        "runs": "",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert release_checks.check(tmp_path, []) == ["benchmarks/count.py b"]
    assert (tmp_path / "docs/page.md").read_text() == page("figure \\1 1", "old")
    (tmp_path / "mended").touch()
    assert release_checks.check(tmp_path, []) == []
    assert (tmp_path / "docs/page.md").read_text() == page("figure \\1 1", "figure \\1 3")
    (tmp_path / "benchmarks/count.py").write_text(COUNT + "\n")
    release_checks.check(tmp_path, ["py a"])
    assert (tmp_path / "runs").read_text() == "abba"


@pytest.mark.parametrize("page", ["performance.md", "evidence.md"])
def test_the_docs_quote_benchmarks_that_exist(page):
    commands = release_checks.commands(ROOT / "docs" / page)
    assert commands
    assert all((ROOT / shlex.split(command)[0]).is_file() for command in commands)
