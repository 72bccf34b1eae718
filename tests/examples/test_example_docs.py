import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from densescale_xr.cli.arguments import parse

TOP = Path(__file__).parents[2]
PAGES = [TOP / "README.md", TOP / "workflows" / "README.md", *sorted(TOP.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.stem)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    code = "\n".join(examples(page))
    if "distributed" not in code:  # else it starts processes, which import the script
        monkeypatch.chdir(tmp_path)
        exec(compile(code, page.name, "exec"), {"__name__": "__main__"})
        plt.close("all")
        for picture in re.findall(r"\]\(gallery/(.*?)\)", page.read_text("utf-8")):
            assert (tmp_path / picture).exists(), "no example draws it"
        return
    (tmp_path / "page.py").write_text(code, "utf-8")
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_commands_shown_are_accepted():
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    commands = re.findall(r"^densescale (\w+ .*)", text, re.MULTILINE)
    assert len(commands) > 10
    for command in commands:
        parse(shlex.split(command))


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name
            assert target.exists(), f"{page.name} links to {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
                ]


def test_the_index_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", (TOP / "docs/index.md").read_text("utf-8"), re.M)
    assert sorted(["index.md", *listed]) == sorted(page.name for page in TOP.glob("docs/*.md"))
