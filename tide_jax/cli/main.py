"""Finds the command asked for, runs it, and turns a user's mistake into a short message."""

import argparse
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from tide_jax import __version__
from tide_jax.errors import TideError, suggest
from tide_jax.runtime.launch import take_process

COMMANDS = {
    "train": "Train a model. The same command again resumes.",
    "data": "Show what a data set holds, and what the model will see of it.",
    "eval": "Score a checkpoint.",
    "predict": "Answer picture files, or the examples in a table or an array.",
    "report": "Write a page of plots about a run.",
    "analyze": "Measure a run's stability and its response to perturbations.",
    "compare": "Set two runs side by side.",
    "sweep": "Train a series of configs.",
    "export": "Write a model for use elsewhere.",
    "doctor": "Check this machine, and say what to change.",
    "import-ctm": "Make a workdir from an official CTM checkpoint.",
}

_LESS_MEMORY = "Lower eval.batch_size or data.workers, or use fewer examples: see --help."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise TideError(f"{message}. See {self.prog} --help.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run `tide` with these arguments, and return its exit status."""
    if argv is None:
        take_process()
        warnings.filterwarnings("ignore", module="PIL")  # We check what matters of a picture.
    # After the restart, to import Rich once.
    from tide_jax.runtime.console import each_warning_once, note

    if isinstance(sys.stdout, io.TextIOWrapper):  # On Windows, a pipe's encoding may lack ρ.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with each_warning_once():
            _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except BrokenPipeError:  # As in `tide ... | head`. Python would flush, and fail, again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (TideError, OSError) as error:
        is_of_a_file = isinstance(error, OSError) and error.filename and error.strerror
        note(f"error: {f'{error.filename}: {error.strerror}.' if is_of_a_file else error}")  # type: ignore[union-attr]
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception as error:
        from tide_jax.runtime.memory import is_out_of_memory

        if not is_out_of_memory(error):
            raise
        note(f"error: Out of memory. {_LESS_MEMORY}")
        return 2
    return 0


def _dispatch(argv: list[str]) -> None:
    if not argv or argv[0].startswith("-"):
        _overview().parse_args(argv or ["--help"])
    name, *rest = argv
    if name not in COMMANDS:
        raise TideError(f"There is no command {name!r}. {suggest(name, COMMANDS)}")
    command = importlib.import_module(f"tide_jax.cli.{name.replace('-', '_')}")
    parser = _Parser(f"tide {name}", description=COMMANDS[name], allow_abbrev=False)
    command.add_arguments(parser)
    overrides, rest = _take_overrides(rest)
    rest = [f"{x}=" if x == "--pretrained" else x for x in rest]  # The next word is no name.
    args, unknown = parser.parse_known_args(rest)
    if unknown:
        flags = [word.strip("[]()") for word in parser.format_usage().split() if "--" in word]
        hint = suggest(unknown[0].partition("=")[0], flags) if unknown[0].startswith("-") else ""
        raise TideError(f"tide {name} does not take {unknown[0]}. {hint}".strip())
    args.overrides = overrides
    command.run(args)


def _overview() -> argparse.ArgumentParser:
    parser = _Parser("tide", description="Train and study TIDE models.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _take_overrides(argv: list[str]) -> tuple[dict[str, str], list[str]]:
    """Separate `--config.KEY=VALUE` and `--config.KEY VALUE` from the other arguments."""
    overrides, rest, words = {}, [], iter(argv)
    for word in words:
        if not word.startswith("--config."):
            rest.append(word)
            continue
        key, equals, value = word.removeprefix("--config.").partition("=")
        if not equals and (value := next(words, "--")).startswith("--"):
            raise TideError(f"{word} needs a value, as in {word}=VALUE.")
        overrides[key] = value
    return overrides, rest
