"""Runs the examples of the manual, in order, as one program."""

import re
from pathlib import Path
from typing import Any

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("page", ["python.md", "solvers.md", "dask.md", "jax.md"])
def test_the_examples_run(page: str) -> None:
    text = (DOCS / page).read_text(encoding="utf-8")
    examples = re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert 0 < len(examples) == text.count("```python\n")
    names: dict[str, Any] = {}
    for example in examples:
        exec(example, names)


def test_the_pymc_recipe_runs() -> None:
    pytest.importorskip("pymc")
    pytest.importorskip("nutpie")
    text, names = (DOCS / "jax.md").read_text(encoding="utf-8"), {}
    for language in ("python", "python pymc"):
        exec(re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)[0], names)
