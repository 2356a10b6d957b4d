"""Reading the axes of xarray objects, through the attributes that they have."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array

_NAMES = {
    "X": r"n?x(?![2-9]|lat)|(nav_)?lon|n?i$|i_|west|east",
    "Y": r"n?y|x2|(nav_)?lat|xlat|eta|n?j$|j_|south|north",
    "Z": r"n?z|x3|depth|lev|height|alt|n?k$|k_|bottom",
}
_EVEN = 0.01  # of the spacing, by which rounding may move a coordinate
_SPELLINGS = {
    "kilo": "k",
    "centi": "c",
    "milli": "m",
    "micron": "um",
    "micro|[µμ]": "u",
    "nano": "n",
    "met(er|re)": "m",
}
_LENGTH_UNIT = r"\s*([kcmun]?m|knot|kt|ft|feet|mile)s?(?![a-z])"


class Layout(NamedTuple):
    arrays: list[Any]  # indexed [x1, x2, ...], with every axis ascending
    spacings: Array | None  # None if there are no coordinates
    origins: Array  # of each component, in spacings; shape (dim, dim)


def is_labelled(component: Any) -> bool:
    return hasattr(component, "dims") and hasattr(component, "coords")


def _letter(component: Any, name: Any) -> str | None:
    if name in component.coords and (axis := component.coords[name].attrs.get("axis")) in _NAMES:
        return axis
    return next((k for k, pattern in _NAMES.items() if re.match(pattern, str(name).lower())), None)


def _axes(component: Any, first: Any, order: Sequence[int] | None) -> list[Any]:
    """The names of the dimensions along x1, x2, ..."""
    letters = {_letter(component, name): name for name in component.dims}
    is_plain = order is not None and set(component.dims) <= {*"ijk"}  # too bare to overrule it
    if None not in letters and len(letters) == component.ndim and not is_plain:
        return [letters[letter] for letter in sorted(map(str, letters))]
    if order is None:
        raise ValueError(
            f"The dimensions {component.dims} do not say which is x, y or z. Rename them, or give"
            " indexing"
        )
    names = first.dims if set(first.dims) == set(component.dims) else component.dims
    return [names[i] for i in order]


def _coordinate(component: Any, name: Any) -> Any:
    """The positions along a dimension, which ocean models keep apart from its index; or None."""
    letter = _letter(component, name)
    for label in sorted(component.coords, key=lambda label: label != name):
        found = component.coords[label]
        if name not in found.dims or (label != name and _letter(component, label) != letter):
            continue
        line = found.isel({other: 0 for other in found.dims if other != name})
        is_index = (
            line.dtype.kind in "iu"
            and "units" not in line.attrs
            and (abs(line.diff(name)) == 1).all()
        )
        if not is_index and abs(found - line).max() <= _EVEN * abs(line.diff(name)).min():
            return line
    return None


def _length_unit(thing: Any) -> str | None:
    unit = str(thing.attrs.get("units", "")).lower()
    for long, short in _SPELLINGS.items():
        unit = re.sub(long, short, unit)
    return match[1] if (match := re.match(_LENGTH_UNIT, unit)) else None


def _line(component: Any, coordinate: Any, box_is_given: bool) -> tuple[float, float]:
    """The spacing, which may be negative, and the first value of a coordinate."""
    values, name = np.asarray(coordinate, float), str(coordinate.name)
    spacing, start = np.polyfit(np.arange(len(values)), values, 1)
    slack = min(_EVEN * abs(spacing) + 2e-7 * abs(values).max(), abs(spacing) / 4)
    if not abs(values - start - spacing * np.arange(len(values))).max() < slack:
        gaps = np.diff(values)
        raise ValueError(
            f"The coordinate {name} must be evenly spaced, got uneven intervals from {gaps.min():g}"
            f" to {gaps.max():g}. Interpolate to a uniform grid first"
        )
    unit = str(coordinate.attrs.get("units", "degrees" * bool(re.search("lon|lat", name.lower()))))
    differ = len({_length_unit(coordinate), _length_unit(component)} - {None}) > 1
    if not box_is_given and (differ or unit.lower().startswith("deg")):
        raise ValueError(
            f"The coordinate {name} is in {unit}, which is not the velocity's unit of length."
            " Convert it, or give lengths in that unit"
        )
    return spacing, start


def _shift(component: Any, name: Any) -> float:
    """A dimension's staggering, as WRF names it or as xgcm marks it."""
    marks = component.coords[name].attrs if name in component.coords else {}
    return marks.get("c_grid_axis_shift", -0.5 * str(name).endswith("_stag"))


def layout(components: Sequence[Any], order: Sequence[int] | None, box_is_given: bool) -> Layout:
    """`order` is that of `indexing`, which decides only if the names do not."""
    dim, arrays, lines, shifts = len(components), [], [], []
    components = [c.squeeze() if c.ndim > dim else c for c in components]
    for component in components:
        if component.ndim != dim or min(component.shape) < 3:
            raise ValueError(
                f"{dim} components need {dim} dimensions of at least 3 points, got"
                f" {dict(component.sizes)}. Select one time or level, as with .isel(time=0)"
            )
        names = _axes(component, components[0], order)
        found = {name: _coordinate(component, name) for name in names}
        own = {
            name: _line(component, c, box_is_given) for name, c in found.items() if c is not None
        }
        backwards = {name: slice(None, None, -1) for name, (step, _) in own.items() if step < 0}
        arrays.append(component.transpose(*names).isel(backwards).values)
        lines.append(list(own.values()))
        shifts.append([_shift(component, name) for name in names])
    # A staggered component may have both outer faces, of which the last repeats the first.
    shapes = np.array([array.shape for array in arrays])
    if (shapes - shapes.min(axis=0) <= 1).all():
        arrays = [array[tuple(map(slice, shapes.min(axis=0)))] for array in arrays]
    if any(len(own) < dim for own in lines):
        if not box_is_given and (any(lines) or order is None):
            raise ValueError(
                f"{'Only some' if any(lines) else 'No'} dimensions have coordinates that give the"
                " size of the box (whole numbers with no units count as an index). Add them, or"
                " give lengths"
            )
        return Layout(arrays, None, np.array(shifts, float))

    steps, starts = np.moveaxis(np.array(lines), -1, 0)
    spacings = abs(steps).mean(axis=0)
    if not np.allclose(abs(steps), spacings, rtol=1e-3, atol=0):
        raise ValueError(f"The components must share their spacings, got {abs(steps).tolist()}")
    origins = np.minimum(starts, starts + steps * (shapes - 1)) / spacings
    halves = np.rint(2 * (origins - origins[0])) / 2
    origins = np.where(abs(origins - origins[0] - halves) < _EVEN, origins[0] + halves, origins)
    return Layout(arrays, spacings, origins)
