"""NumPyro's samplers, with the potential energy and its gradient run by zipgrad."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from numpyro.infer import hmc

from .jax._programs import Options
from .jax._staged import Staged

__all__ = ["NUTS"]


class NUTS(hmc.NUTS):  # type: ignore[misc]
    """Takes the arguments of `numpyro.infer.NUTS`, and also the settings of `zipgrad.jax.jit`."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        names = kwargs.keys() & {field.name for field in dataclasses.fields(Options)}
        # A sampler meets NaNs all the time, and counts them as divergences.
        settings: dict[str, Any] = {"explain_nans": False} | {name: kwargs.pop(name) for name in names}
        self._options = Options(**settings)
        super().__init__(*args, **kwargs)

    def _init_state(self, *args: Any, **kwargs: Any) -> Any:
        is_built = getattr(self, "_init_fn", None) is not None
        parameters = super()._init_state(*args, **kwargs)
        if not is_built:
            if self._model is None:
                potential: dict[str, Any] = {"potential_fn": Staged(self._potential_fn, self._options)}
            else:
                potential = {"potential_fn_gen": self._potential_for}
            self._init_fn, self._sample_fn = hmc.hmc(**potential, kinetic_fn=self._kinetic_fn, algo=self._algo)
        return parameters

    def _potential_for(self, *args: Any, **kwargs: Any) -> Callable[[Any], Any]:
        return Staged(self._potential_fn_gen(*args, **kwargs), self._options)
