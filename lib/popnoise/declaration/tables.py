"""A measured series, which formulas use by name."""

from __future__ import annotations

import numbers
import re
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks


def _columns(series: Any) -> tuple[Any, Any]:
    """The times and values of a pandas Series or a DataArray."""
    if isinstance(series, xr.DataArray):
        if series.ndim != 1 or series.dims[0] not in series.coords:
            raise ValueError(
                "a Table's DataArray needs one dimension, with the times as coordinate"
            )
        return series[series.dims[0]].to_index(), series.values
    if hasattr(series, "to_numpy") and hasattr(series, "index") and series.ndim == 1:
        return series.index, series
    raise TypeError("a Table needs times and values, or one pandas Series or DataArray")


def _numbers(name: str, column: Any) -> np.ndarray:
    """A column as floats, with NaN for whatever is missing."""
    try:
        if np.iscomplexobj(column):
            raise TypeError
        if hasattr(column, "isna"):
            column = column.to_numpy(dtype=float, na_value=np.nan)
        result: np.ndarray = np.array(np.ma.filled(np.ma.asarray(column, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise TypeError(f"the {name} of a Table must be real numbers") from None
    if result.ndim != 1 or not result.size:
        raise ValueError(f"the {name} of a Table must be one column with at least one entry")
    return result


def _is_bare_number(unit: Any) -> bool:
    """pandas would take it for nanoseconds."""
    return bool(re.fullmatch(r"[\d\s.eE+-]+", str(unit)))


def _elapsed(times: Any, unit: Any, origin: Any) -> tuple[np.ndarray, Any, Any]:
    """The times as values of ``t``; and where they have them, the date of t = 0 and its unit."""
    import pandas as pd  # xarray depends on it

    index = pd.Index(times) if np.ndim(times) == 1 else pd.Index([], dtype=float)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    dated = index.inferred_type in ("date", "datetime", "datetime64")
    if not dated and not index.inferred_type.startswith("timedelta"):
        if unit is not None or origin is not None:
            raise ValueError(
                "unit and origin are for dates, and the times of this Table are not. "
                "If they are dates as text, convert them with pandas.to_datetime"
            )
        return _numbers("times", times), None, None
    if unit is None:
        raise ValueError(
            "the times of this Table are dates or durations: say how long one unit of t is, "
            "as in unit='1D' for days or unit='365.25D' for years"
        )
    try:
        length = pd.NaT if _is_bare_number(unit) else pd.Timedelta(unit)
    except (TypeError, ValueError):
        length = pd.NaT
    if not length > pd.Timedelta(0):
        raise ValueError(f"unit must be a positive duration such as '1D' or '6h', not {unit!r}")
    if not dated:
        return _numbers("times", pd.to_timedelta(index) / length), None, length
    if isinstance(origin, numbers.Real):  # pandas would count nanoseconds from 1970
        raise ValueError(f"origin must be a date such as '2021-01-01', not {origin!r}")
    dates = pd.to_datetime(index)
    origin = dates[0] if origin is None else pd.Timestamp(origin)
    if origin.tz is None and dates.tz is not None:
        origin = origin.tz_localize(dates.tz)
    return _numbers("times", (dates - origin) / length), origin, length


class Table:
    """A measured series, such as rainfall, for the ``forcing`` of a :class:`WellMixed` model.

    Before its first time a table gives its first value, and after its end its last. A run that
    goes there warns. With ``kind="step"`` the last value lasts as long as the longest before it, so
    365 daily values cover a year.

    Parameters
    ----------
    times, values
        Two sequences, with the times increasing. Or, as the only argument, a pandas Series or a
        one-dimensional DataArray. Missing values are refused.
    kind
        ``"step"``: each value holds until the next time. ``"linear"``: values are interpolated.
    unit
        If the times are dates or durations, the length of one unit of ``t``, such as ``"1D"``.
    origin
        If the times are dates, the date of t = 0. By default it is the first.

    Examples
    --------
    >>> Table([0, 1, 2], [5, 0, 3])([0.5, 1, 2.5])
    array([5., 0., 3.])
    """

    times: np.ndarray
    values: np.ndarray
    kind: str
    origin: Any
    _unit: Any

    def __init__(
        self,
        times: Any,
        values: ArrayLike | None = None,
        kind: str = "step",
        *,
        unit: Any = None,
        origin: Any = None,
    ) -> None:
        if values is None:
            times, values = _columns(times)
        elif isinstance(values, str):
            raise TypeError(f"the values of a Table must be numbers: did you mean kind={values!r}?")
        (times, origin, unit), values = _elapsed(times, unit, origin), _numbers("values", values)
        if len(times) != len(values):
            raise ValueError(f"a Table has {len(times)} times but {len(values)} values")
        if not np.isfinite(times).all():
            raise ValueError("the times of a Table must be finite, and none may be missing")
        for i in np.flatnonzero(np.diff(times) <= 0):
            raise ValueError(
                f"the times of a Table must increase, but {times[i + 1]:g} follows {times[i]:g}: "
                "sort the rows, and merge those of equal time"
            )
        for i in np.flatnonzero(~np.isfinite(values)):
            raise ValueError(
                f"the value of a Table at t = {times[i]:g} is {values[i]}: fill or drop that row"
            )
        times.flags.writeable = values.flags.writeable = False
        kind = checks.choice("kind of Table", kind, ("step", "linear"))
        self.__dict__.update(times=times, values=values, kind=kind, origin=origin, _unit=unit)

    @property
    def _end(self) -> float:
        """The last time that the measurements speak for."""
        if self.kind == "linear":
            return float(self.times[-1])
        # The longest spacing, so that a table of months covers all of its last month.
        return float(
            self.times[-1] + (np.diff(self.times).max() if len(self.times) > 1 else np.inf)
        )

    def __call__(self, t: ArrayLike) -> np.ndarray:
        """The value at each time ``t``."""
        t = checks.array("t", t, signed=True)
        if self.kind == "linear":
            return np.interp(t, self.times, self.values)
        return self.values[np.maximum(np.searchsorted(self.times, t, side="right") - 1, 0)]

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("tables are immutable")

    def __repr__(self) -> str:
        span = f"from t = {self.times[0]:g} to {self.times[-1]:g}"
        return f"Table({len(self.times)} values {span}, kind={self.kind!r})"
