import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
import start

import arealab as al

ROOT = Path(__file__).parents[1]


def test_importing_loads_nothing_heavy():
    code = "import sys, arealab; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_public_name_resolves():
    assert all(getattr(al, name).__doc__ for name in al.__all__)


def test_the_engine_imports_nothing_else_of_ours_and_no_pandas():
    engine = ROOT / "toolkit/arealab/engine"
    for file in engine.rglob("*.py"):
        outside = r"\." * (len(file.relative_to(engine).parts) + 1)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not re.search(rf"from {outside}|arealab|pandas", ast.unparse(node)), file.name


def test_the_readme_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1], names)
    assert len(names["fit"].rates()) == 100


def test_start_installs_once_and_again_when_the_pins_change(tmp_path, monkeypatch):
    installs, commands = [], []
    for name in ("requirements.txt", "pyproject.toml"):
        (tmp_path / name).write_text("a==1")
    replacements = {
        "ROOT": tmp_path,
        "STAMP": tmp_path / "stamp",
        "works": lambda: True,
        "pip_install": lambda *arguments, total: installs.append(arguments),
        "run": lambda *arguments: commands.append(arguments) or 0,
    }
    for name, value in replacements.items():
        monkeypatch.setattr(start, name, value)
    assert start.main(["setup"]) == start.main(["--no-browser"]) == 0
    assert len(installs) == 2 and commands[-1] == ("-m", "arealab", "lab", "--no-browser")
    (tmp_path / "requirements.txt").write_text("a==2")
    start.main(["test", "-x"])
    assert len(installs) == 4 and commands[-1] == (*start.COMMANDS["test"], "-x")


def test_start_refuses_an_unknown_command_before_installing(monkeypatch, capsys):
    monkeypatch.setattr(start, "set_up", lambda: pytest.fail("it set up"))
    assert start.main(["boook"]) == 2
    assert "no command 'boook'" in capsys.readouterr().err


def test_the_docs_name_files_that_exist():
    text = "".join(page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("book/reference/*.md")])
    named = set(re.findall(r"\b(?:\w+/)+\w+\.py\b", text))
    assert len(named) > 20
    assert not {name for name in named if not any((home / name).exists() for home in (ROOT, ROOT / "toolkit/arealab"))}
