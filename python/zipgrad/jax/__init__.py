"""`jax.grad` and `jax.value_and_grad`, with the derivative taken and run by zipgrad.

JAX traces the primal function and nothing else. The jaxpr becomes a graph of lazy arrays (`_translate`, by `_rules`),
and the graph a `.zg` program whose loops are fused (`_writer`, by `_placement`).
"""

from ._gradient import Gradient, grad, value_and_grad

__all__ = ["Gradient", "grad", "value_and_grad"]
