"""JAX functions, differentiated and run by zipgrad.

JAX traces the primal function and its custom derivative rules, and nothing else. The jaxpr becomes a graph of lazy
arrays (`_translate`, by `_rules` and `_honour`), and the graph a `.zg` program whose loops are fused (`_writer`, by
`_placement`). Python runs that directly (`_eager`), or JAX does from its own compiled code (`_primitive`).
"""

from . import _versions  # noqa: F401  (first, so that a JAX that is too old is named as the cause)
from ._gradient import Gradient, grad, profile, value_and_grad
from ._transforms import hessian, hvp, jacobian, jit

__all__ = ["Gradient", "grad", "hessian", "hvp", "jacobian", "jit", "profile", "value_and_grad"]
