"""Writes the structure of a result's file, and whatever values are known already."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from shieldjax.storage import strict_json
from shieldjax.storage.encoding import encode_attrs, encode_dtype, encode_values
from shieldjax.storage.layout import VariableSpec
from shieldjax.storage.names import RENAMED, is_one_word, plain_name, stored_names, unused
from shieldjax.storage.netcdf import LOCK, open_file


class FilePlan:
    """The file for a dataset, with room for the variables in `slots`."""

    def __init__(self, dataset: xr.Dataset, slots: Mapping[str, VariableSpec]) -> None:
        self._attrs, self._slots = dataset.attrs, slots
        self._sizes = {str(dim): size for dim, size in dataset.sizes.items()}
        for slot in slots.values():
            self._sizes |= zip(slot.dims, slot.shape, strict=True)
        self._coords = {str(name): each for name, each in dataset.coords.variables.items()}
        self._filled = {str(name): dataset.variables[name] for name in dataset.data_vars}
        self._labels = [name for name in self._coords if name not in self._sizes]
        everything = [*self._sizes, *self._coords, *self._filled, *slots]
        self.names = stored_names(everything, self._labels)

    def attrs(self, more: Mapping[str, str]) -> dict[str, Any]:
        renamed = {stored: name for name, stored in self.names.items() if stored != name}
        ours = {RENAMED: strict_json.to_strict(json.dumps(renamed))} if renamed else {}
        return encode_attrs({**self._attrs, **more}, ours)

    def create(self, path: Path) -> None:
        path.unlink(missing_ok=True)
        known = self._coords | self._filled
        encoded = {name: encode_values(variable.values) for name, variable in known.items()}
        with LOCK, open_file(path, "w") as file:
            file.setncatts(self.attrs({}))
            for dim, size in self._sizes.items():
                file.createDimension(self.names[dim], size)
            for name, (values, marks) in encoded.items():
                dims = tuple(map(str, known[name].dims))
                slot = VariableSpec(dims, values.shape, values.dtype, known[name].attrs)
                variable = self._add(file, name, slot, marks)
                if values.size:
                    variable[...] = values
            for name, slot in self._slots.items():
                dtype, marks = encode_dtype(slot.dtype)
                variable = self._add(file, name, slot._replace(dtype=dtype), marks)
                if all(slot.shape):  # a first write makes HDF5 set aside the variable's space
                    variable[(-1,) * len(slot.dims) or ...] = 0

    def describes(self, found: xr.Dataset) -> bool:
        """Whether an opened file has this structure and these coordinates."""

        def same(name: str, coord: xr.Variable) -> bool:
            stored = encode_values(found[self.names[name]].values)[0]
            return stored.tobytes() == encode_values(coord.values)[0].tobytes()

        shapes = (found[self.names[name]].shape == slot.shape for name, slot in self._slots.items())
        return all(shapes) and all(same(*pair) for pair in self._coords.items())

    def _add(self, file: Any, name: str, slot: VariableSpec, marks: dict[str, Any]) -> Any:
        dims = [self.names[dim] for dim in slot.dims]
        if slot.dtype == np.dtype("S1"):
            taken = {*self.names.values(), *file.dimensions}
            dims.append(unused(f"{plain_name(name)}_characters", taken))
            file.createDimension(dims[-1], slot.shape[-1])
        if name not in self._coords and (labels := self._labels_along(slot.dims)):
            marks = {**marks, "coordinates": labels}
        variable = file.createVariable(
            self.names[name], slot.dtype, dims, fill_value=False, contiguous=all(slot.shape)
        )
        variable.set_auto_maskandscale(False)
        variable.set_auto_chartostring(False)
        variable.setncatts(encode_attrs(slot.attrs, marks))
        return variable

    def _labels_along(self, dims: tuple[str, ...]) -> str:
        """CF's auxiliary coordinates, which include any that are text."""
        return " ".join(
            self.names[name]
            for name, coord in self._coords.items()
            if set(coord.dims) <= set(dims)
            and (name in self._labels or coord.dtype.kind in "SUOT")
            and is_one_word(self.names[name])
        )
