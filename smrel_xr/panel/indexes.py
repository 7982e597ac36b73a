"""The indexes of a panel's Dataset, through which xarray keeps ids and codes meaning the same."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import xarray as xr
from dask.local import get_sync
from xarray.indexes import PandasIndex

from smrel_xr.errors import InputError


class _AlignsAsPandas(type):
    """xarray aligns only indexes whose types are equal, and ours must align with any user's."""

    def __eq__(cls, other: object) -> bool:
        return other is PandasIndex or other is cls or isinstance(other, _AlignsAsPandas)

    def __hash__(cls) -> int:
        return hash(PandasIndex)


def with_ids(dim: Any, ids: xr.Variable) -> xr.Coordinates:
    """A coordinate that is read only when something selects or aligns by it. Without an index,
    xarray would pair what a user adds with the units by position."""
    index = _LazyIndex(dim, ids)
    return xr.Coordinates(index.create_variables(), indexes={dim: index})


class _LazyIndex(PandasIndex, metaclass=_AlignsAsPandas):
    def __init__(self, dim: Any, ids: xr.Variable) -> None:
        self.dim, self._ids, self._is_in_use = dim, ids, False

    @cached_property
    def _loaded(self) -> PandasIndex:
        ids = self._ids.compute(scheduler=get_sync, callbacks=()) if self._ids.chunks else self._ids
        return PandasIndex.from_variables({self.dim: ids}, options={})

    index = property(lambda self: self._loaded.index)
    coord_dtype = property(lambda self: self._ids.dtype)

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> Any:
        given = (variables or {}).get(self.dim, self._ids)
        # Just after a selection, xarray passes the variable from before it, for its attributes.
        values = (given if self._is_in_use else self._ids)._data
        ids = xr.Variable(self.dim, values, given.attrs, given.encoding, fastpath=True)
        if self._ids.chunks:  # If the Dataset is loaded, we no longer depend on its store.
            self._ids = ids
        self._is_in_use = True
        return {self.dim: ids}

    def isel(self, indexers: Mapping[Any, Any]) -> Any:
        ids = self._ids.isel({self.dim: indexers[self.dim]})
        return _LazyIndex(self.dim, ids) if ids.dims == (self.dim,) else None

    def _replace(self, index: Any, dim: Any = None, coord_dtype: Any = None) -> Any:
        return self._loaded._replace(index, dim, coord_dtype)  # type: ignore[no-untyped-call]

    def _copy(self, deep: bool = True, memo: Any = None) -> Self:
        return self

    def __reduce__(self) -> Any:
        return _LazyIndex, (self.dim, self._ids), (None, {"_is_in_use": True})

    def equals(self, other: Any, **options: Any) -> bool:
        are_lazy = isinstance(other, _LazyIndex) and self._ids.chunks and other._ids.chunks
        if other is self or (are_lazy and self._ids.data.name == other._ids.data.name):
            return True
        return bool(self._loaded.equals(other, **options))

    def join(self, other: Any, how: str = "inner") -> Any:
        return self._loaded.join(other, how)

    @classmethod
    def concat(cls, *arguments: Any, **options: Any) -> Any:
        return PandasIndex.concat(*arguments, **options)

    def _repr_inline_(self, max_width: int) -> str:
        return "PandasIndex, read when needed"

    def __repr__(self) -> str:
        return self._repr_inline_(0)


def refusing_other_labels(panel: xr.Dataset) -> xr.Dataset:
    """The panel, such that xarray will not join it with one whose codes mean other states.
    ``xr.concat`` would keep the first one's labels. It asks only the indexes, so one holds them."""
    labels = panel.variables["state"].attrs.get("labels") if "state" in panel.variables else None
    if labels is None or not isinstance(plain := panel.xindexes.get("time"), PandasIndex):
        return panel
    index = _TimeIndex(plain.index, plain.dim, plain.coord_dtype)
    index.labels = list(labels)
    time = index.create_variables({"time": panel.variables["time"]})
    return panel.assign_coords(xr.Coordinates(time, indexes={"time": index}))


class _TimeIndex(PandasIndex, metaclass=_AlignsAsPandas):
    labels: list[Any] | None = None

    def _clashes_with(self, other: Any) -> bool:
        """A code past the end of the labels is an error where it is read, so it is no clash."""
        pairs = zip(self.labels or (), getattr(other, "labels", None) or (), strict=False)
        return any(ours != theirs for ours, theirs in pairs)

    def _refuse_clash(self, other: Any) -> None:
        if self._clashes_with(other):
            raise InputError(
                f"These panels code their states differently, as {self.labels} and as "
                f"{other.labels}, and xarray would keep only the first labels. Give the same "
                "labels= where you make each panel, or join them with ds.smrel.append_to."
            )

    def _labelled(self, index: Any) -> Any:
        index.labels = self.labels
        return index

    def _replace(self, *arguments: Any, **options: Any) -> Any:
        replaced = super()._replace(*arguments, **options)  # type: ignore[no-untyped-call]
        return self._labelled(replaced)

    def equals(self, other: Any, **options: Any) -> bool:
        return super().equals(other, **options) and not self._clashes_with(other)

    def join(self, other: Any, how: str = "inner") -> Any:
        if how == "outer":  # Arithmetic takes the inner join, and keeps no labels.
            self._refuse_clash(other)
        joined = super().join(other, how)
        return self._labelled(joined) if isinstance(joined, _TimeIndex) else joined

    @classmethod
    def concat(cls, indexes: Any, *arguments: Any, **options: Any) -> Any:
        for other in indexes[1:]:
            indexes[0]._refuse_clash(other)
        return indexes[0]._labelled(super().concat(indexes, *arguments, **options))
