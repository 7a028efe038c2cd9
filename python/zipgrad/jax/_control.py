"""Sorts equations by how they are translated."""

from __future__ import annotations

from jax.extend.core import JaxprEqn

from ._rules import EXPANSIONS, JAX_DIFFERENTIATES, RULES, stable_form
from ._versions import Jaxpr

_CALLS = {"jit", "remat2", "checkpoint", "call", "closed_call", "core_call", "eval_jaxpr", "composite"}
CUSTOM = {"custom_jvp_call", "custom_vjp_call"}
CALLBACKS = {"pure_callback", "io_callback"}
PRINTS = {"debug_callback", "debug_print"}
_FLOW = {"scan", "while", "cond"}


def callee_of(eqn: JaxprEqn) -> Jaxpr | None:
    """The function of an equation that does nothing but call it."""
    return body_of(eqn) if eqn.primitive.name in _CALLS else None


def body_of(eqn: JaxprEqn) -> Jaxpr:
    return eqn.params["jaxpr" if "jaxpr" in eqn.params else "call_jaxpr"]


def has_own_rule(eqn: JaxprEqn) -> bool:
    """Whether its derivative is for JAX to say: it is a custom function, or a primitive that we do not know."""
    name = eqn.primitive.name
    if name in CUSTOM:
        return stable_form(eqn) is None
    return name in JAX_DIFFERENTIATES or not is_known(name)


def is_known(name: str) -> bool:
    return any(name in known for known in (RULES, EXPANSIONS, _CALLS, _FLOW, CALLBACKS, PRINTS))
