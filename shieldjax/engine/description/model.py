"""What the engine knows of a model: its inputs and outputs, read from its annotations."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from typing import Any, get_type_hints

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

from shieldjax.compiling import patches, traces, waiting
from shieldjax.declarations import Extended, Flag, Quantity, declared, declared_status
from shieldjax.engine.description.grid import Static
from shieldjax.engine.description.libraries import is_library
from shieldjax.engine.description.paths import Path, list_length
from shieldjax.engine.description.shapes import Shapes, precision
from shieldjax.errors import InputError
from shieldjax.quantities import FOR_OWN_MODELS
from shieldjax.traits import TRAITS, Padded, Specification, Traits

REQUIRED = inspect.Parameter.empty
# The key, among a model's outputs, of its bit field of flags.
STATUS = "@status"


@dataclass(frozen=True)
class Model:
    """A function to run. Two are equal only if they are sure to compile to the same code.

    A user's function may read anything, so it is a new model, with a new `scope`, at every call of
    a verb. So is one of ours while our modules are patched.
    """

    scope: str  # in which JAX may cache its traces
    name: str
    function: Callable = field(compare=False)
    inputs: Mapping[str, Quantity] = field(compare=False)
    defaults: Mapping[str, Any] = field(compare=False)
    takes_any: bool = field(compare=False)  # it has **kwargs
    paths: tuple[Path, ...] = ()  # each is among the `inputs` too, by its name

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.scope == traces.BUILT_IN and not patches.is_pristine():  # on a patched worker
            vars(self)["scope"] = traces.new_scope()

    @property
    def built_in(self) -> bool:
        """Whether it takes the inputs of one of our functions, which it may only wrap."""
        return (getattr(self.function, "__module__", None) or "").startswith("shieldjax.models")

    @property
    def traits(self) -> Traits | None:
        """What the model declares of itself. None unless it is one of ours, unwrapped."""
        return next((traits for ours, traits in TRAITS.items() if ours is self.function), None)

    def __repr__(self) -> str:
        return f"Model({', '.join([self.name, *map(str, self.paths)])})"

    def quantity(self, name: str) -> Quantity:
        return self.inputs[name] if name in self.inputs else _undeclared_input(name)

    def with_paths(self, paths: Mapping[Path, Quantity]) -> "Model":
        """The model with these paths, and no others."""
        old = {path.name for path in self.paths}
        inputs = {name: each for name, each in self.inputs.items() if name not in old}
        inputs |= {path.name: quantity for path, quantity in paths.items()}
        defaults = {name: None if name in old else self.defaults.get(name) for name in inputs}
        return dataclasses.replace(self, inputs=inputs, defaults=defaults, paths=tuple(paths))

    def roots(self, names: Iterable[str]) -> set[str]:
        """The function's own inputs, of which these may be parts."""
        parts = {path.name: path.root for path in self.paths}
        return {parts.get(name, name) for name in names}

    def root_value(self, root: str, inputs: Mapping[str, Any], lead: int = 0) -> Any:
        """What a path is written into: the input as given, or else by default."""
        if (given := inputs.get(root)) is not None:
            return given
        quantity, default = self.quantity(root), self.defaults.get(root)
        if default is None and quantity.allow_nan:
            default = np.nan
        if isinstance(default, Mapping):
            return jax.tree.map(lambda leaf: np.array(leaf, float)[(None,) * lead], dict(default))
        if default is None or default is REQUIRED:
            return None
        return np.array(default, float)[(None,) * lead]

    def broadcasts(self, path: Path, inputs: Mapping[str, Any], lead: int = 0) -> bool:
        """Whether a path is an entry of an input that has one value for all, and so no list yet."""
        whole = self.root_value(path.root, inputs, lead)
        return isinstance(path.steps[0], int) and not list_length(whole, lead)

    def _with_fields(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """The inputs with each field's path written into its record, but no entry into a list."""
        merged = dict(inputs)
        for path in self.paths:
            if (value := merged.pop(path.name, None)) is not None:
                whole = self.root_value(path.root, merged)
                if not path.is_entry:
                    whole = path.write(whole, value, None, 0)
                elif hasattr(whole, "alike"):
                    whole = dataclasses.replace(whole, lacking=whole.lacking + value.lacking)
                merged[path.root] = whole
        return merged

    def specification(self, inputs: Mapping[str, Any]) -> Specification:
        """The shapes of the outputs, after any static checks. The inputs may be placeholders."""
        if self.traits is None or self.traits.specification is None:
            pads = {q.pads: inputs.get(name) for name, q in self.inputs.items() if q.pads}
            return Specification({dim: n.value for dim, n in pads.items() if n is not None})
        return self.traits.specification({**self.defaults, **unwrapped(self._with_fields(inputs))})

    def assemble(
        self, inputs: Mapping[str, Any], lengths: Mapping[str, int] | None = None, lead: int = 0
    ) -> dict[str, Any]:
        """The inputs with each path written into its place. Arrays have `lead` extra first axes."""
        assembled, spread = dict(inputs), set()
        for path in self.paths:
            if (value := assembled.pop(path.name, None)) is None:
                continue
            whole, length = self.root_value(path.root, assembled, lead), None
            if self.broadcasts(path, assembled, lead):
                lengths = lengths or self.specification(inputs).lengths
                length = lengths[self.quantity(path.root).dims[0]]
                spread.add(path.root)
            assembled[path.root] = path.write(whole, value, length, lead)
        # Such a list is as long as the longest count, and fits every shorter one.
        for root in spread if self.traits else ():
            assembled[root] = Padded(assembled[root], True, -1)
        return assembled

    def __call__(self, inputs: Mapping[str, Any]) -> dict[str, jax.Array]:
        """The outputs by name, at one point. The facts of flag k's finding are named "@k:fact"."""
        with traces.SCOPE(self.scope):
            result, findings = _traced(self)(dict(inputs))
        return _by_name(self, result) | findings


@dataclass(frozen=True)
class Output:
    quantity: Quantity
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: DTypeLike
    warns_of_nan: bool = True


def _unknown(name: str) -> Quantity:
    return Quantity("", name.replace("_", " "), allow_inf=True)


def _undeclared_input(name: str) -> Quantity:
    # Names such as `time` and `mu` are too common to impose the slab's shapes on a user's model.
    entry = FOR_OWN_MODELS.get(name)
    if entry is None or entry.dims not in ((), ("shield",), ("gap",)):
        return _unknown(name)
    if entry.kind == "option" and not entry.pads:
        return _unknown(name)
    return dataclasses.replace(entry, curve=entry.curve or "any")


def _hints(owner: Any) -> dict[str, Any]:
    while isinstance(owner, partial):
        owner = owner.func
    owner = inspect.unwrap(owner)
    if not (inspect.isroutine(owner) or isinstance(owner, type)):
        owner = type(owner).__call__
    try:
        return get_type_hints(owner, include_extras=True)
    except NameError:  # postponed annotations that name something local
        return dict(getattr(owner, "__annotations__", {}))


def read_model(function: Callable) -> Model:
    """Describe any function whose arguments can be given by name."""
    if any(function is each for each in TRAITS) and patches.is_pristine():
        return _read_built_in(function)
    traces.prune()
    return _read_model(function, traces.new_scope())


@cache
def _read_built_in(function: Callable) -> Model:
    return _read_model(function, traces.BUILT_IN)


def _read_model(function: Callable, scope: str) -> Model:
    hints = _hints(function)
    named = function.func if isinstance(function, partial) else function
    name = getattr(named, "__name__", type(named).__name__)
    parameters = inspect.signature(function).parameters.values()
    for p in parameters:
        if p.kind is p.POSITIONAL_ONLY and p.default is REQUIRED:
            raise InputError(f"model {name} takes {p.name} by position only; it must take names")
    named_ones = [p for p in parameters if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)]
    # The signature that help shows was made at import, and so lacks any default patched since.
    patched = (function.__kwdefaults__ or {}) if any(function is each for each in TRAITS) else {}
    return Model(
        scope=scope,
        name=name,
        function=function,
        inputs={
            p.name: declared(p.name, hints.get(p.name)) or _undeclared_input(p.name)
            for p in named_ones
        },
        defaults={p.name: p.default for p in named_ones} | patched,
        takes_any=any(p.kind is p.VAR_KEYWORD for p in parameters),
    )


def _traced(model: Model) -> Any:
    """The model under `jit`, so that its Python runs once however it is then transformed."""
    return (_jitted_built_in if model.scope == traces.BUILT_IN else _jitted_for_call)(model)


def _jitted(model: Model) -> Any:
    def call(inputs: dict[str, Any]) -> Any:
        if model.scope == traces.BUILT_IN:
            patches.clear_caches()  # a direct call under a patch may have filled them
        result = model.function(**unwrapped(model.assemble(inputs)))
        if dataclasses.is_dataclass(result) and not is_library(type(result).__module__):
            result = dict(vars(result))
        findings = {
            f"@{bit}:{fact}": jnp.asarray(value, float)
            for bit, facts in getattr(result, "_findings", {}).items()
            for fact, value in facts().items()
        }
        return jax.tree.map(_storable, result), findings

    return jax.jit(call)


_jitted_built_in = lru_cache(maxsize=64)(_jitted)
# These are of no use once their call has ended, and may hold large constants.
_jitted_for_call = lru_cache(maxsize=4)(_jitted)


def unwrapped(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The inputs that are given, with each `Static` replaced by its value."""

    def is_static(node: object) -> bool:
        return isinstance(node, Static)

    given = {name: value for name, value in inputs.items() if value is not None}
    return jax.tree.map(lambda x: x.value if is_static(x) else x, given, is_leaf=is_static)


def _storable(value: Any) -> Any:
    """An output in a type that NetCDF has, which rules out half precision."""
    half = getattr(value, "dtype", None) in (jnp.float16, jnp.bfloat16)
    return value.astype(jnp.float32) if half else value


def _by_name(model: Model, result: Any) -> dict[str, Any]:
    if hasattr(result, "_asdict"):
        status, _ = _status_field(result.__class__)
        every = result._outputs() if isinstance(result, Extended) else result._asdict()
        named = {STATUS if key == status else key: value for key, value in every.items()}
    elif isinstance(result, Mapping):
        named = dict(result)
    elif isinstance(result, tuple | list):
        named = {f"output_{number}": value for number, value in enumerate(result, 1)}
    else:
        named = {model.name if model.name.isidentifier() else "value": result}
    named = {name: value for name, value in named.items() if value is not None}
    for name, value in named.items():
        if not hasattr(value, "shape") or jnp.iscomplexobj(value):
            raise InputError(
                f"output {name!r} of model {model.name} is not an array of real numbers"
            )
    if not named:
        raise InputError(f"model {model.name} returns nothing")
    return named


@lru_cache(maxsize=256)
def _status_field(result: type) -> tuple[str | None, tuple[Flag, ...]]:
    return declared_status(_hints(result))


@lru_cache(maxsize=64)
def declared_outputs(model: Model) -> dict[str, Quantity]:
    """The outputs that the return annotation promises, without running anything."""
    hints = _hints(_hints(model.function)["return"])
    return {name: q for name, hint in hints.items() if (q := declared(name, hint))}


@lru_cache(maxsize=64)
def declared_flags(model: Model) -> tuple[Flag, ...]:
    return _status_field(_hints(model.function)["return"])[1]


def trace_outputs(
    model: Model, inputs: Mapping[str, Any]
) -> tuple[dict[str, Output], tuple[Flag, ...]]:
    """The outputs that the model gives for inputs of these shapes, and the flags it may raise."""
    with traces.SCOPE(model.scope):
        result, _ = _traced(model).eval_shape(dict(inputs))
    arrays = _by_name(model, result)
    if hasattr(result, "_asdict"):
        hints, flags = _hints(type(result)), _status_field(result.__class__)[1]
    else:
        hints, flags = dict.fromkeys(arrays, _hints(model.function).get("return")), ()
    outputs = {}
    for name, array in arrays.items():
        if name != STATUS:
            quantity = declared(name, hints.get(name)) or FOR_OWN_MODELS.get(name) or _unknown(name)
            dims = dims_for(name, quantity, len(array.shape))
            outputs[name] = Output(quantity, dims, array.shape, array.dtype)
    return outputs, flags


def dims_for(name: str, quantity: Quantity, ndim: int) -> tuple[str, ...]:
    """Names for the axes of a value of this quantity."""
    if ndim > len(quantity.dims):
        return tuple(f"{name}_dim_{axis}" for axis in range(ndim))
    return quantity.dims[len(quantity.dims) - ndim :] if quantity.trailing else quantity.dims[:ndim]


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
