"""A trace for ``pm.sample`` that keeps nothing. Import this module under ``quiet_pymc``."""

from typing import Any

import numpy as np
from pymc.backends.ndarray import NDArray


class EmptyTrace(NDArray):
    """Spares PyMC compiling a function for, and storing, draws that the ``Recorder`` keeps."""

    @classmethod
    def of(cls, model: Any) -> "EmptyTrace":
        # PyMC insists on one variable. A scalar is the cheapest to pretend to have.
        variable = model.value_vars[0].type.clone(shape=())("placeholder")
        shapes, dtypes = {variable.name: ()}, {variable.name: float}
        return cls(model=model, vars=[variable], fn=tuple, var_shapes=shapes, var_dtypes=dtypes)

    def setup(self, draws: int, chain: int, sampler_vars: Any = None) -> None:
        self.chain, self.draws, self.draw_idx = chain, draws, draws
        self.samples = {name: np.zeros(draws) for name in self.varnames}

    def record(self, *args: Any, **kwargs: Any) -> None:
        pass
