"""Reading an Orbax checkpoint's arrays with TensorStore alone, in a tenth of Orbax's time.

This relies on Orbax's private `_METADATA`, so Orbax itself reads whatever is not recognised.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import tensorstore

_IN_A_SEQUENCE, _IN_A_DICT = 1, 2
_EMPTY: dict[str, Any] = {"Dict": dict, "List": list, "Tuple": tuple, "None": lambda: None}
_ARRAYS = ("np.ndarray", "jax.Array", "scalar")
_KNOWN_FIELDS = {
    *("tree_metadata", "use_ocdbt", "use_zarr3"),
    *("store_array_data_equal_to_fill_value", "custom_metadata"),
}


def read_branch(checkpoint: Path, name: str) -> Any:
    """Return the part of the stored tree under a top key, as dicts and lists of NumPy arrays."""
    try:
        return _read_directly(checkpoint, name)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return _read_with_orbax(checkpoint, name)


def _read_with_orbax(checkpoint: Path, name: str) -> Any:
    import jax
    import orbax.checkpoint as ocp

    with ocp.PyTreeCheckpointer() as reader:
        stored = reader.metadata(checkpoint).item_metadata.tree
        as_numpy, as_stored = ocp.RestoreArgs(restore_type=np.ndarray), ocp.RestoreArgs()
        how = jax.tree.map(lambda x: as_numpy if hasattr(x, "shape") else as_stored, stored)
        return reader.restore(checkpoint, ocp.args.PyTreeRestore(restore_args=how))[name]


def _read_directly(checkpoint: Path, name: str) -> Any:
    metadata = json.loads((checkpoint / "_METADATA").read_bytes())
    if metadata.keys() - _KNOWN_FIELDS or not metadata.get("use_ocdbt", True):
        raise ValueError("The checkpoint has a layout that is not known here.")
    base = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{checkpoint}/"}}
    store = tensorstore.KvStore.open(base).result()
    driver = {"driver": "zarr3" if metadata.get("use_zarr3") else "zarr"}
    tree: dict[Any, Any] = {}
    for entry in metadata["tree_metadata"].values():
        *parents, last = keys = [
            {_IN_A_SEQUENCE: int, _IN_A_DICT: str}[part["key_type"]](part["key"])
            for part in entry["key_metadata"]
        ]
        if keys[0] != name:
            continue
        node, value = tree, entry["value_metadata"]
        for key in parents:
            node = node.setdefault(key, {})
        if value["skip_deserialize"]:
            node[last] = _EMPTY[value["value_type"]]()
        elif value["value_type"] not in _ARRAYS:
            raise ValueError("The checkpoint has a kind of value that is not known here.")
        else:
            place = store / f"{'.'.join(map(str, keys))}/"
            node[last] = tensorstore.open(driver, kvstore=place, read=True)
    return _finished(tree[name])


def _finished(node: Any) -> Any:
    if isinstance(node, tensorstore.Future):
        return node.result().read().result()
    if not isinstance(node, dict):
        return node
    children = {key: _finished(node[key]) for key in sorted(node)}
    return list(children.values()) if 0 in children else children
