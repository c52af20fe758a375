"""What a model would give for inputs of some shapes: declared if it is ours, and else traced."""

from functools import lru_cache

import numpy as np

from shieldjax.compiling import waiting
from shieldjax.declarations import Flag
from shieldjax.engine.description.model import (
    Model,
    Output,
    declared_flags,
    declared_outputs,
    trace_outputs,
)
from shieldjax.engine.description.shapes import Shapes, precision
from shieldjax.traits import Specification


@lru_cache(maxsize=512)
def specification_of(model: Model, point: Shapes) -> Specification:
    return model.specification(point.placeholders())


@lru_cache(maxsize=512)
def outputs_of(
    model: Model, point: Shapes, dtype: str
) -> tuple[dict[str, Output], tuple[Flag, ...]]:
    """The outputs at one point, and the flags that the model may raise."""
    if model.traits is None or model.traits.specification is None:
        with precision(dtype), waiting.for_compiler():
            return trace_outputs(model, point.placeholders())
    lengths, outputs = specification_of(model, point).lengths, {}
    for name, quantity in declared_outputs(model).items():
        dims = tuple(dim for dim in quantity.dims if dim in lengths)
        shape = tuple(lengths[dim] for dim in dims)
        outputs[name] = Output(quantity, dims, shape, np.dtype(bool if quantity.words else dtype))
    return outputs, declared_flags(model)
