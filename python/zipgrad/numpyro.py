"""NumPyro's samplers, with the potential energy and its gradient run by zipgrad."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from numpyro.infer import hmc
from numpyro.infer.hmc_util import euclidean_kinetic_energy
from numpyro.infer.util import ParamInfo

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
            has_one_block = isinstance(self._dense_mass, bool) and not isinstance(self._inverse_mass_matrix, dict)
            may_pack = has_one_block and self._kinetic_fn is euclidean_kinetic_energy
            chain = _Chain(self._potential_for, self._kinetic_fn, self._options, may_pack)
            self._init_fn, self._sample_fn = chain.init, chain.sample
        return parameters

    def _potential_for(self, *args: Any, **kwargs: Any) -> Any:
        return self._potential_fn if self._model is None else self._potential_fn_gen(*args, **kwargs)


class _Chain:
    """NumPyro's transitions on zipgrad's potential, with the sites packed for as long as one lasts."""

    def __init__(self, potential_for: Callable[..., Any], kinetic: Any, options: Options, may_pack: bool) -> None:
        self._potential_for, self._options, self._may_pack = potential_for, options, may_pack
        self._packing = _Packing()
        self._init, self._sample = hmc.hmc(potential_fn_gen=self._packed_potential_for, kinetic_fn=kinetic)

    def init(self, start: Any, **settings: Any) -> Any:
        z, energy, slope = start if isinstance(start, ParamInfo) else (start, None, None)
        packing = self._choose_packing(z)
        return _convert(packing.unpack, self._init(ParamInfo(packing.pack(z), energy, packing.pack(slope)), **settings))

    def sample(self, state: Any, model_args: Any = (), model_kwargs: Any = None) -> Any:
        packing = self._choose_packing(state.z)
        return _convert(packing.unpack, self._sample(_convert(packing.pack, state), model_args, model_kwargs))

    def _choose_packing(self, z: Any) -> _Packing:
        self._packing = _Packing.of(z) if self._may_pack else _Packing()
        return self._packing

    def _packed_potential_for(self, *args: Any, **kwargs: Any) -> Staged:
        potential, packing = self._potential_for(*args, **kwargs), self._packing
        return Staged(lambda z: potential(packing.unpack(z)), self._options)


def _convert(change: Callable[[Any], Any], state: Any) -> Any:
    return state._replace(z=change(state.z), z_grad=change(state.z_grad), r=change(state.r))


@dataclasses.dataclass(frozen=True)
class _Packing:
    """Puts all the sites into the first, as one vector, and leaves the others empty.

    XLA runs each step of the sampler once for every site, which on a small model costs more than the gradient. The
    names and the order of the elements stay, so the mass matrix and the random numbers are those of NumPyro's sampler.
    """

    shapes: dict[str, tuple[int, ...]] = dataclasses.field(default_factory=dict)
    """In the order of the names. With none, nothing is packed."""

    @classmethod
    def of(cls, sites: Any) -> _Packing:
        if type(sites) is not dict or not all(isinstance(site, jnp.ndarray) for site in sites.values()):
            return cls()
        is_of_one_type = len({site.dtype for site in sites.values()}) == 1
        return cls({name: sites[name].shape for name in sorted(sites)}) if is_of_one_type else cls()

    def pack(self, sites: Any) -> Any:
        if sites is None or not self.shapes:
            return sites
        vector = jnp.concatenate([jnp.ravel(sites[name]) for name in self.shapes])
        return dict.fromkeys(self.shapes, vector[:0]) | {min(self.shapes): vector}

    def unpack(self, packed: Any) -> Any:
        if packed is None or not self.shapes:
            return packed
        ends = list(itertools.accumulate(map(math.prod, self.shapes.values())))
        parts = jnp.split(packed[min(self.shapes)], ends[:-1])
        return {name: part.reshape(shape) for (name, shape), part in zip(self.shapes.items(), parts)}
