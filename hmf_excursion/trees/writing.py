"""The files of merger trees: consistent-trees text, and its HDF5 form. Both are streamed."""

import re
import shutil
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..support.checks import Array
from ..support.memory import gigabytes
from ..support.warning import warn
from ..support.writing import replacing, stop_if_signalled
from .catalogue import COLUMNS, as_json, catalogue, header, stamped

if TYPE_CHECKING:
    from .forest import MergerTrees

T = TypeVar("T")
U = TypeVar("U")
#: Trees, and the ID of their first halo.
Batch = tuple["MergerTrees", int]

#: Bytes of memory for each halo or merger of a batch that is being written.
WRITING_BYTES = 400
#: Bytes in each kind of file, for a halo and for a merger.
FILE_BYTES = {".dat": (190, 0), ".h5": (170, 56), ".hdf5": (170, 56)}
#: Rows of text that are formatted at once, and rows in a chunk of an HDF5 dataset.
TEXT_ROWS, CHUNK = 4096, 4096

_TREE_INFO, _FOREST_INFO = (
    np.dtype([(name, np.int64) for name in names.split()])
    for names in (
        "TreeRootID TreeHalosOffset TreeNhalos ForestID",
        "ForestID ForestHalosOffset ForestNhalos ForestNtrees",
    )
)


def check_path(path: Path) -> None:
    """Refuse a file that cannot be written, before any work is done for it."""
    if path.suffix not in FILE_BYTES:
        raise ValueError(
            f"The name {str(path)!r} does not say which format to write. End it in .dat for "
            "consistent-trees text, or in .h5 for HDF5."
        )
    if path.is_dir() or not path.parent.is_dir():
        problem = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise ValueError(f"Cannot write {path}: {problem}.")
    if path.suffix != ".dat" and find_spec("h5py") is None:
        raise ImportError(
            f"Writing {path.name} needs h5py: pip install h5py. A .dat file does not."
        )


def check_space(path: Path, haloes: float, mergers: float) -> None:
    """Refuse a file that its disk has no room for."""
    check_path(path)
    size, free = (
        np.dot(FILE_BYTES[path.suffix], (haloes, mergers)),
        shutil.disk_usage(path.parent).free,
    )
    if size > free and (path.is_file() or not path.exists()):
        raise ValueError(
            f"{path} would take about {gigabytes(size)}, and its disk has {gigabytes(free)} free. "
            "Use fewer trees or outputs, or a coarser resolution."
        )


def write_trees(
    path: Path,
    batches: Iterable["MergerTrees"],
    size: int,
    settings: Mapping[str, Any],
    cores: int = 1,
) -> None:
    """Write ``size`` trees that come in batches. The file appears only when it is whole."""
    check_path(path)
    if settings["h"] is None:
        warn(
            f"{path.name} must state h, which these haloes were not given, so it says h = 1. "
            "Masses read from it are right only in M☉/h. Pass h= to Haloes."
        )
    with replacing(path) as part:
        if path.suffix == ".dat":
            with part.open("wb") as file:
                file.write("\n".join([*header(settings), f"{size}\n"]).encode("ascii"))
                for texts in in_order(_text, _numbered(batches), cores):
                    file.writelines(texts)
        else:
            # By the format's convention, a name such as x_0.h5 is one part of a set, not an index.
            group = "/" if re.search(r"_\d+\.h5$", path.name) else "File0"
            _write_hdf5(part, group, in_order(_datasets, _numbered(batches), cores), settings)


def in_order(function: Callable[[T], U], items: Iterable[T], cores: int) -> Iterator[U]:
    """``map`` on several threads, with no more results in hand than there are threads."""
    if cores == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(cores) as pool:
        waiting: deque[Future[U]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > cores:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _numbered(batches: Iterable["MergerTrees"]) -> Iterator[Batch]:
    first_id = 0
    for trees in batches:
        stop_if_signalled()
        yield trees, first_id
        first_id += len(trees.mass)


def _text(batch: Batch) -> list[Any]:
    from .digits import format_rows

    columns = catalogue(*batch)[0]
    real = np.array([name in columns and columns[name].dtype == float for name in COLUMNS])
    texts = []
    for start in range(0, len(columns["id"]), TEXT_ROWS):
        rows = slice(start, start + TEXT_ROWS)
        ids = columns["id"][rows]
        table = np.zeros((len(ids), len(COLUMNS)))
        for name, column in columns.items():
            table[:, COLUMNS.index(name)] = column[rows]
        texts.append(format_rows(table, real, ids, columns["desc_id"][rows] < 0).data)
    return texts


def _datasets(batch: Batch) -> dict[str, Array]:
    """What a batch adds to each dataset of the HDF5 file."""
    trees, mergers, subhaloes = batch[0], batch[0].mergers, batch[0].subhaloes
    columns, ids = catalogue(*batch)
    roots, sizes = ids[trees.descendant < 0], np.bincount(trees.tree - trees.tree[0])
    merger_columns = {
        "tree": mergers.tree,
        "z": mergers.z,
        "heavier": mergers.heavier,
        "lighter": mergers.lighter,
        "desc_id": ids[mergers.descendant],
        "order": subhaloes.order,
    }
    return {
        **{f"Forests/{name.rstrip('?')}": column for name, column in columns.items()},
        **{f"Mergers/{name}": column for name, column in merger_columns.items()},
        "TreeInfo": np.rec.fromarrays([roots, roots, sizes, roots], dtype=_TREE_INFO),
        "ForestInfo": np.rec.fromarrays([roots, roots, sizes, 0 * sizes + 1], dtype=_FOREST_INFO),
    }


def _write_hdf5(
    path: Path, name: str, batches: Iterable[dict[str, Array]], settings: Mapping[str, Any]
) -> None:
    import h5py

    with h5py.File(path, "w", libver=("v108", "latest"), rdcc_nbytes=0) as file:
        group, datasets = file.require_group(name), {}
        for batch in batches:
            for key, values in batch.items():
                if key not in datasets:
                    datasets[key] = group.create_dataset(
                        key, (0,), values.dtype, maxshape=(None,), chunks=(CHUNK,)
                    )
                end = len(datasets[key])
                datasets[key].resize((end + len(values),))
                datasets[key][end:] = values
        trees, haloes = len(group["TreeInfo"]), len(group["Forests/id"])
        group.attrs.update(Nforests=trees, Ntrees=trees, Nhalos=haloes)
        group.attrs["Consistent Trees_metadata"] = np.array(header(settings), "S")
        file.attrs.update(Nfiles=1, TotNforests=trees, TotNtrees=trees, TotNhalos=haloes)
        for key, value in stamped(settings).items():
            plain = isinstance(value, str | float) or (isinstance(value, int) and value < 2**63)
            file.attrs[key] = value if plain else as_json(value)
