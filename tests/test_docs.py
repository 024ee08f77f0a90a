"""The manual's snippets run, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomlkit
from typer.main import get_command

from fmu_observers.cli.app import app
from fmu_observers.study.file.parse import parse_study

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "docs" / "getting-started.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, code) for language, code in found if language in languages]


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language) and page != TUTORIAL]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


def test_the_tutorial_runs_from_top_to_bottom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names, study = {}, tmp_path / "study.toml"
    for language, code in blocks(TUTORIAL, "sh", "toml", "python"):
        if language == "sh":
            done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
        elif language == "toml":
            text = study.read_text(encoding="utf-8")
            study.write_text(re.sub(r"\[unknowns\].*\n", r"\g<0>" + code, text), encoding="utf-8")
        else:
            exec(code, names)
    assert names["result"].verdict.consistent
    assert names["result"]["F_cf"][-1] == pytest.approx(5.6e-4, abs=1e-4)
    assert names["estimate"]["F_cf"] == pytest.approx(5.6e-4, abs=1e-4)
    assert (tmp_path / "observer.fmu").is_file()
    assert len((tmp_path / "live.csv").read_text().splitlines()) == len(names["table"]) + 1


@pages_with("python")
def test_python_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for _, code in blocks(page, "python"):
        exec(compile(code, str(page), "exec"), names)
    assert len(names) > 2


@pages_with("toml")
def test_study_snippets_fit_the_schema(page):
    earlier = {"model": "fcc"}
    for _, code in blocks(page, "toml"):
        snippet = tomllib.loads(code)
        if "live" in snippet:  # its page builds one table up in parts
            snippet["live"] = earlier["live"] = earlier.get("live", {}) | snippet["live"]
        assert parse_study(tomlkit.dumps({"model": "fcc"} | snippet), page).version == 1


@pages_with("sh")
def test_command_lines_parse(page):
    commands = get_command(app).commands
    for _, code in blocks(page, "sh"):
        for line in re.findall(r"fmu-observers (\w[^|<>\n]*)", code.replace("\\\n", " ")):
            name, *arguments = shlex.split(line, comments=True)
            assert commands[name].make_context(name, arguments).params


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "code", page.read_text(encoding="utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
