"""A task's result as plain arrays, which are quick to send, to store and to join.

Every result takes this form, so it is the same whether it came from this process, from another or
from a checkpoint.
"""

from __future__ import annotations

import json
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

#: Dimensions, values and attributes, as ``xarray.Dataset`` takes them.
Variable = tuple[tuple[str, ...], np.ndarray, dict[str, Any]]
_POINT = "popnoise_point"


class Piece(NamedTuple):
    data: dict[str, Variable]
    coords: dict[str, Variable]
    attrs: dict[str, Any]
    #: Time spent in the task, and how many of its legs are done.
    seconds: float = 0.0
    legs: int = 1

    def dataset(self) -> xr.Dataset:
        return xr.Dataset(self.data, self.coords)


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes that both JSON and NetCDF hold: numbers, words and flat lists. Others become text."""
    plain = {}
    for name, value in attrs.items():
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, list | tuple) and {type(v) for v in value} in ({int}, {float}, {str}):
            value = list(value)
        elif type(value) not in (int, float, str):
            value = str(value)
        plain[str(name)] = value
    return plain


def _variable(name: Hashable, variable: xr.Variable) -> Variable:
    if not all(isinstance(word, str) for word in (name, *variable.dims)):
        raise TypeError(f"the names of {name!r} and of its dimensions must be strings")
    values = np.array(variable.values)
    if values.dtype.kind in "OT" and all(isinstance(item, str) for item in values.flat):
        values = np.array(values.tolist(), str)
    if values.dtype.kind not in "biufcmMSU":
        raise TypeError(f"{name} must hold numbers, words or dates, not Python objects")
    return tuple(map(str, variable.dims)), values, _plain(variable.attrs)


def _unlabelled(value: Any) -> Any:
    return value.reset_coords(drop=True) if isinstance(value, xr.DataArray) else value


def as_dataset(result: Any) -> xr.Dataset:
    if isinstance(result, xr.Dataset):
        return result
    if isinstance(result, xr.DataArray):
        return result.to_dataset(name=result.name or "value")
    if isinstance(result, numbers.Number | np.generic):
        return xr.Dataset({"value": result})
    if isinstance(result, Mapping):
        for name, value in result.items():
            if isinstance(value, list | np.ndarray) and np.ndim(value):
                raise TypeError(f"{name} needs named dimensions, as in ('time', values)")
        try:
            return xr.Dataset(result)
        except xr.MergeError:  # such as a first and a last value, each labelled with its time
            return xr.Dataset({name: _unlabelled(value) for name, value in result.items()})
    raise TypeError(
        "the function must return an xarray Dataset or DataArray, a dict or a number, "
        f"not {type(result).__name__}"
    )


def pack(result: Any) -> Piece:
    dataset = as_dataset(result)
    data, coords = (
        {str(name): _variable(name, dataset.variables[name]) for name in names}
        for names in (dataset.data_vars, dataset.coords)
    )
    return Piece(data, coords, _plain(dataset.attrs))


def _alike(one: Piece, other: Piece) -> bool:
    """Whether two pieces have the same variables, on the same coordinates."""
    if one.data.keys() != other.data.keys() or one.coords.keys() != other.coords.keys():
        return False
    for name, (dims, values, _) in (one.data | one.coords).items():
        their_dims, theirs, _ = other.data.get(name) or other.coords[name]
        if dims != their_dims or values.shape != theirs.shape:
            return False
        if name in one.coords and not np.array_equal(values, theirs):
            return False
    return True


def _padded(pieces: Sequence[Piece]) -> Piece:
    """Unlike pieces along one new dimension, with NaN for whatever one of them lacks."""
    datasets = [piece.dataset() for piece in pieces]
    for dim in {dim for dataset in datasets for dim in dataset.dims}:
        if len({dataset.sizes[dim] for dataset in datasets if dim in dataset.dims}) > 1:
            datasets = [d.assign_coords({dim: d[dim]}) if dim in d.dims else d for d in datasets]
    # A label that only some pieces have, such as the time that one was selected at, becomes data.
    everywhere = set.intersection(*(set(dataset.coords) for dataset in datasets))
    datasets = [d.reset_coords(set(d.coords) - everywhere - set(d.dims)) for d in datasets]
    joined = xr.concat(
        datasets, _POINT, data_vars="all", coords="different", compat="equals", join="outer"
    )
    for name, variable in joined.variables.items():
        if variable.dtype.kind == "O":  # words, of which some are missing
            joined[name] = joined[name].fillna("")
    return pack(joined)


def join(pieces: Sequence[Piece], axes: Mapping[str, Sequence[Any]]) -> xr.Dataset:
    """The pieces of a grid, whose last axis runs fastest, as one dataset with the axes first."""
    whole = pieces[0]
    for name in {name for piece in pieces for name in piece.data}:
        if len({p.data[name][1].dtype.kind in "SU" for p in pieces if name in p.data}) > 1:
            raise TypeError(
                f"{name} is a word at some points and a number at others: return them under two "
                "names. With `out`, delete the checkpoint first"
            )
    if all(_alike(whole, piece) for piece in pieces):
        stacked = {
            name: ((_POINT, *dims), np.stack([piece.data[name][1] for piece in pieces]), attrs)
            for name, (dims, _, attrs) in whole.data.items()
        }
        whole = whole._replace(data=stacked)
    else:
        whole = _padded(pieces)
    shape = tuple(map(len, axes.values()))

    def on_grid(variables: dict[str, Variable]) -> dict[str, Variable]:
        result = dict(variables)
        for name, (dims, values, attrs) in variables.items():
            if _POINT in dims:
                values = np.moveaxis(values, dims.index(_POINT), 0)
                others = (dim for dim in dims if dim != _POINT)
                result[name] = (*axes, *others), values.reshape(shape + values.shape[1:]), attrs
        return result

    return xr.Dataset(on_grid(whole.data), on_grid(whole.coords) | dict(axes))


def common_attrs(pieces: Sequence[Piece]) -> dict[str, Any]:
    """The attributes on which all pieces agree."""
    return {
        name: value
        for name, value in pieces[0].attrs.items()
        if all(name in piece.attrs and piece.attrs[name] == value for piece in pieces)
    }


def to_arrays(piece: Piece, notes: Mapping[str, Any]) -> dict[str, Any]:
    """What ``numpy.savez`` needs: numbered arrays, and a JSON header that names them."""
    variables = piece.data | piece.coords
    header = {
        "variables": [
            [k, dims, attrs, k in piece.coords] for k, (dims, _, attrs) in variables.items()
        ],
        "attrs": piece.attrs,
        "seconds": piece.seconds,
        "legs": piece.legs,
        **notes,
    }
    arrays = {str(number): values for number, (_, values, _) in enumerate(variables.values())}
    return arrays | {"header": np.array(json.dumps(header).encode())}


def from_arrays(arrays: Mapping[str, np.ndarray], header: Mapping[str, Any]) -> Piece:
    """The inverse of :func:`to_arrays`, given the parsed header."""
    piece = Piece({}, {}, header["attrs"], header["seconds"], header["legs"])
    for number, (name, dims, attrs, is_coordinate) in enumerate(header["variables"]):
        (piece.coords if is_coordinate else piece.data)[name] = (
            tuple(dims),
            arrays[str(number)],
            attrs,
        )
    return piece
