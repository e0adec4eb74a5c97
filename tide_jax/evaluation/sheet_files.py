"""A sheet's answers to picture files, and pictures of those answers."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from tide_jax.data import PlaceSpec
from tide_jax.data.pictures.decoding import read_image
from tide_jax.data.route_spec import RouteSpec
from tide_jax.errors import TideError
from tide_jax.evaluation.route_files import Ends, checked_route, read_map
from tide_jax.inference import predict
from tide_jax.runtime.console import warn
from tide_jax.runtime.files import write_atomically
from tide_jax.targets import Classes
from tide_jax.tasks.maze_pictures import MazePicture, count_loops, is_route, read_maze
from tide_jax.trained import TrainedModel


def predict_pictures(
    run: TrainedModel,
    paths: Sequence[Path],
    output: Path | None = None,
    exit_certainty: float | None = None,
    ticks: int | None = None,
    ends: Ends = (None, None),
) -> Iterator[dict[str, Any]]:
    """Yield what a sheet makes of each picture, at the picture's own size.

    Args:
        run: A sheet that was trained on 8-bit pictures.
        paths: The pictures. For `sheet_mazes` and `routes`, each is read as a maze with cells of
            any size. `routes` also reads .map files.
        output: A picture file to write, or for several pictures a folder. A maze gets its route
            drawn on it. Otherwise a pixel's grey level is its class, from black to white.
        exit_certainty: Must be None; a sheet stops when it has settled.
        ticks: The most ticks that a picture gets.
        ends: The start and the goal in a .map file, each as (x, y).
    """
    info = run.info.with_plain_labels()
    options: dict[str, Any] = {"exit_certainty": exit_certainty, "ticks": ticks}
    for path, destination in zip(paths, _destinations(paths, output), strict=True):
        try:
            pixels, found = read_input(run, path, ends)
        except (TideError, OSError) as error:
            if len(paths) == 1:
                raise
            warn(f"{error}\nIt is passed over.")
            continue
        ran = predict(run.model, run.variables, info, pixels[None], **options)
        labels = ran.labels[0]
        row: dict[str, Any] = {}
        if found and isinstance(info, RouteSpec):
            row, route = checked_route(found, labels)
        elif found:
            row, route = {"solved": is_route(pixels, labels)}, labels
            if not row["solved"] and (loops := count_loops(pixels)):
                warn(
                    f"{path} has loops ({loops}), and more ticks will not help. This sheet solves "
                    "a maze by filling its dead ends, which leaves every loop standing. Use "
                    "--pretrained=routes."
                )
        assert ran.settled is not None
        row |= {"settled": bool(ran.settled[0]), "tick": int(ran.tick[0])}
        if destination:
            grey = (labels * 255 / (info.target.width - 1)).astype(np.uint8)
            drawn = found.with_route(route) if found else Image.fromarray(grey)
            drawn.save(file := io.BytesIO(), _format(destination))
            destination.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(destination, file.getvalue())
            row["output"] = str(destination)
        yield {"path": str(path), "size": list(labels.shape), **row, "labels": labels.tolist()}


def read_input(
    run: TrainedModel, path: Path, ends: Ends = (None, None)
) -> tuple[np.ndarray, MazePicture | None]:
    """Return a file as a sheet's input; and for a sheet that solves mazes, the maze in it."""
    info = run.info
    if isinstance(info, RouteSpec):
        return (found := read_map(path, ends)).maze, found
    if not (isinstance(info, PlaceSpec) and info.pixel_bytes and isinstance(info.target, Classes)):
        raise TideError(
            "Only a sheet that was trained on 8-bit pictures with a class for each pixel reads "
            "picture files. Give this one a .npy file of examples."
        )
    pixels = read_image(path, info.shape[-1])
    if run.config.data.name != "sheet_mazes":
        return pixels, None
    try:
        found = read_maze(Image.fromarray(pixels))
    except TideError as error:
        raise TideError(f"Cannot read {path} as a maze. {error}") from error
    return found.maze, found


def _destinations(paths: Sequence[Path], output: Path | None) -> Sequence[Path | None]:
    """Return where each answer goes, having refused what would lose a file."""
    if output is None:
        return [None] * len(paths)
    is_folder = output.is_dir() or not output.suffix
    if len(paths) > 1 and not is_folder:
        raise TideError(f"For {len(paths)} pictures, --output must be a folder, not {output}.")
    files = [output / f"{path.stem}.png" for path in paths] if is_folder else [output]
    if len(set(files)) < len(files):
        raise TideError("Two pictures have one name, so their answers cannot share a folder.")
    if taken := {x.resolve() for x in files} & {x.resolve() for x in paths}:
        raise TideError(f"--output would overwrite the input {min(taken)}. Choose another.")
    _format(files[0])
    return files


def _format(path: Path) -> str:
    name = Image.registered_extensions().get(path.suffix.lower())
    if name not in ("PNG", "JPEG", "GIF", "BMP", "TIFF", "WEBP"):
        raise TideError(f"Cannot write a picture as {path}. Let --output end in .png.")
    return name
