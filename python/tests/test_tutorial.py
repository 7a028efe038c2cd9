"""Follows the tutorial step by step, and compares what each step prints with the page."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import pytest

DOCS = Path(__file__).parents[2] / "docs"
STEP = re.compile(r"^```(sh|python)\n(.*?)^```\n```text\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
def test_each_step_prints_what_the_page_says(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, capsys: pytest.CaptureFixture[str]
) -> None:
    page, names = (DOCS / "tutorial.md").read_text(encoding="utf-8"), dict[str, Any]()
    steps = STEP.findall(page)
    assert 4 * len(steps) == page.count("```") > 0
    monkeypatch.chdir(shutil.copytree(DOCS / "tutorial", tmp_path / "tutorial"))
    for language, code, expected in steps:
        if language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        else:
            script = f'zipgrad() {{ "$0" -m zipgrad "$@"; }}\n{code}'
            printed = subprocess.check_output(["sh", "-ec", script, sys.executable], text=True)
        assert doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS), f"{code}\n{printed}"
    assert os.path.getsize("profile.html") > 0
