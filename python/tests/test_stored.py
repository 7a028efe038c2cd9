"""What version 1 pickled still opens. The files were written by commit f7214b4, and are never rewritten."""

import pickle
from pathlib import Path

import numpy as np

STORED = Path(__file__).parent / "version_1"


def test_a_function_keeps_its_program_its_settings_and_its_data():
    # b * dot(w, x), by w alone, with x = [1, 2, 3] bound.
    function = pickle.loads((STORED / "function.pickle").read_bytes())
    value, gradient = function.value_and_grad(w=np.ones(3), b=2.0)
    assert value == 12.0
    assert {name: list(part) for name, part in gradient.items()} == {"w": [2.0, 4.0, 6.0]}


def test_a_jax_gradient_keeps_its_function_and_its_argnums():
    # The value of a product, and its slope by the second factor.
    gradient = pickle.loads((STORED / "gradient.pickle").read_bytes())
    assert gradient(3.0, 5.0) == (15.0, 3.0)
    assert pickle.loads(pickle.dumps(gradient))(3.0, 5.0) == (15.0, 3.0)
