"""Every command and flag. Flags are never abbreviated, so that new ones break no script."""

from __future__ import annotations

import argparse
import difflib
import math
import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NoReturn

from densescale_xr._version import __version__
from densescale_xr.errors import DensescaleError
from densescale_xr.pipeline.options import Checked
from densescale_xr.scales.options import Options
from densescale_xr.spectral.options import WaveOptions

ANALYSES: dict[str, type[Checked]] = {"run": Options, "waves": WaveOptions}
# Each is named as a keyword of `read`.
READING_FLAGS = (
    *("dims", "rate", "variable", "resample", "missing", "pixel_size", "mask", "crop", "shrink"),
    *("step", "time_unit", "skip", "encoding", "decimal", "date_order"),
)
_SWITCH: dict[str, Any] = {"action": "store_const", "const": True}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_END = rf"{_NUMBER}|\d{{4}}-\d\d(?:-\d\d)?|"  # of a range: a number, a date, or nothing


class UsageError(DensescaleError):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see `{self.prog} --help`")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def _chunks(text: str) -> dict[str, int]:
    pairs = [part.rpartition("=") for part in text.split(",")]
    if not all(dim.strip() for dim, _, _ in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form t=128,y=270,x=480")
    return {dim.strip(): _count(size.strip()) for dim, _, size in pairs}


def _bytes(text: str) -> int:
    from dask.utils import parse_bytes

    try:
        size = parse_bytes(text) if any(map(str.isdigit, text)) else math.nan
    except (ValueError, OverflowError):
        size = math.nan
    if not size >= 1e6:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 2GB or 1500MiB")
    return int(size)


def _moment(text: str) -> float | str | None:
    """A number, or else a date, which stays text."""
    return float(text) if re.fullmatch(_NUMBER, text.strip()) else text.strip() or None


def _time(text: str) -> float | str | slice | None:
    ends = re.fullmatch(rf"({_END}):({_END})", text) or re.fullmatch(r"(.*?)\.\.(.*)", text)
    return slice(*map(_moment, ends.groups())) if ends else _moment(text)


def _limits(text: str) -> tuple[str, str]:
    name, _, span = text.rpartition("=")
    if span.count(":") != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form 5:20 or period=0.4:1.5")
    return name.strip(), span


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _add_reading(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes -1e30 and -999,-888 for flags.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument_group("reading the input").add_argument
    add("--dims", metavar="NAMES", help="the input's axes, as t,y,x, or renamed, as z=t")
    add("--rate", type=float, metavar="HZ", help="frames or samples a second")
    add("--step", metavar="TIME", help="the time between samples, such as 15min")
    add("--time-unit", metavar="UNIT", help="the unit of times that are plain numbers, such as day")
    add("--variable", metavar="NAME", help="the array or column to read, if there are several")
    add("--resample", action="store_true", default=None, help="put uneven times on an even grid")
    add("--missing", action="append", metavar="NUMBERS", help="placeholders, as -999,-888")
    add("--pixel-size", metavar="LENGTH", help="the spacing of y and x, such as 0.5um")
    add("--mask", metavar="IMAGE", help="leave out the pixels where this image is black")
    add("--crop", metavar="SPANS", help="the indices to keep, as y=100:400,x=0:640")
    add("--shrink", type=int, metavar="N", help="average N x N pixels; scales keep their units")
    add("--skip", type=int, metavar="LINES", help="ignore this many lines at the top of a table")
    add("--encoding", metavar="NAME", help="a table's text encoding, such as cp1252")
    add("--decimal", metavar="MARK", help="a table's decimal mark: . or ,")
    add("--date-order", metavar="ORDER", help="the order in a table's dates: dmy, mdy or ymd")


def _add_plot(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("output", metavar="OUTPUT", help="a picture (.png, .pdf, .svg) or a film (.mp4)")
    meaning = "the run's input, to show with the maps; it is read as the run read it"
    add("--input", metavar="FILE", help=meaning)
    meaning = "a frame's time, or a range as 10:20 or 2020-01-01T06:00..2020-01-02, in t's units"
    add("--time", type=_time, metavar="T", help=meaning)
    meaning = "the maps to draw, such as wavelength,period"
    add("--quantity", type=_names, action="extend", metavar="NAMES", help=meaning)
    meaning = "the colours or the axis of the first quantity, or of the one named"
    add("--limits", type=_limits, action="append", metavar="[NAME=]MIN:MAX", help=meaning)
    add("--no-fade", action="store_true", help="draw doubtful estimates like trusted ones")
    add("--dpi", type=float, default=150, metavar="N", help="of a picture (default: %(default)s)")
    _add_reading(parser)


def _add_labels(parser: argparse.ArgumentParser) -> None:
    meaning = "give a row for each value of this image, which has the input's size"
    parser.add_argument("--labels", metavar="IMAGE", help=meaning)


def _add_analysis(parser: argparse.ArgumentParser, name: str, many: bool = False) -> None:
    add = parser.add_argument
    if many:
        meaning = "such as 'wells/*.tif'; or files, or a folder"
        add("inputs", metavar="PATTERN", nargs="+", help=meaning)
        add("folder", metavar="FOLDER", help="for a store of each file, and summary.csv")
        _add_labels(parser)
    else:
        add("input", metavar="INPUT", help="a video, image, signal or array, or a URL")
        add("output", metavar="OUTPUT.zarr", help="the store to write, or its URL")
    _add_reading(parser)

    method = parser.add_argument_group("the method")
    for option in fields(ANALYSES[name]):
        about = option.metadata
        kind = {"metavar": about["values"]} if about["values"] else _SWITCH
        method.add_argument(flag_of(option.name), help=about["help"], **kind)

    add = parser.add_argument_group("frames to store (the filters still see the rest)").add_argument
    add("--start", type=int, metavar="N", help="the first frame or sample, counted from 0")
    add("--stop", type=int, metavar="N", help="stop before this one")
    add("--every", type=_count, metavar="N", help="store one in N")

    store = parser.add_argument_group("the store")
    meaning = "round to N bits of mantissa (default: lossless)"
    store.add_argument("--keep-bits", type=int, metavar="N", help=meaning)
    modes = store.add_mutually_exclusive_group()
    for mode, meaning in [
        ("resume", "compute only what the store lacks" + " (the default)" * many),
        ("overwrite", "replace a store that densescale wrote"),
    ]:
        modes.add_argument(f"--{mode}", dest="mode", action="store_const", const=mode, help=meaning)
    parser.set_defaults(mode="resume" if many else "create", analysis=name)

    work = parser.add_argument_group("running (default: a thread for each core)")
    add = work.add_mutually_exclusive_group().add_argument
    add("--workers", type=_count, metavar="N", help="start N worker processes on this machine")
    add("--scheduler", metavar="ADDRESS", help="join a dask cluster, as tcp://HOST:8786")
    add = work.add_argument
    add("--memory-limit", type=_bytes, metavar="SIZE", help="for each process, such as 2GB")
    add("--chunks", type=_chunks, metavar="DIM=N,...", help="block sizes (default: from memory)")
    add("--dry-run", action="store_true", help="print the plan and write nothing")
    add("--quiet", action="store_true", help="print no progress and no summary")


def _parser() -> _Parser:
    parser = _Parser(
        prog="densescale", description="Dense scale selection for images, signals and video."
    )
    parser.add_argument("--version", action="version", version=f"densescale {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, meaning: str, store: bool = True) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=meaning, description=meaning)
        if store:
            added.add_argument("store", metavar="STORE", help="a store's folder or URL")
        return added

    meanings = {
        "run": "store maps of how large and how long-lasting the structure is",
        "waves": "store maps of wavelength, period, speed and direction, with their errors",
    }
    for name, meaning in meanings.items():
        _add_analysis(command(name, meaning, store=False), name)
    batch = command("batch", "analyse many files, and put their medians in one table", store=False)
    analyses = batch.add_subparsers(dest="analysis", metavar="ANALYSIS", required=True)
    for name, meaning in meanings.items():
        _add_analysis(analyses.add_parser(name, help=meaning, description=meaning), name, many=True)
    demo = command("demo", "make a video of waves, analyse it and draw the result", store=False)
    usual = "densescale-demo"
    demo.add_argument(
        "folder", metavar="FOLDER", nargs="?", default=usual, help=f"default: {usual}"
    )
    info = command("info", "summarise a store, and say how far it got")
    info.add_argument("--json", action="store_true", help="print JSON")
    command("verify", "check every chunk of a store against its checksum")
    _add_plot(command("plot", "draw a store's maps"))
    add = command("export", "write a store's maps in another format").add_argument
    add("output", metavar="OUTPUT", help="a table (.csv), netCDF (.nc) or TIFF (.tif)")
    summarize = command("summarize", "write a table of each map's median and spread")
    episodes = command("episodes", "write a table of the stretches in which one wave is trusted")
    for table in (summarize, episodes):
        table.add_argument("output", metavar="OUTPUT.csv", help="the table to write")
    _add_labels(summarize)
    meaning = "leave out shorter ones (default: 2.5 to 10)"
    episodes.add_argument("--min-cycles", type=float, metavar="N", help=meaning)
    return parser


def _remedy(arguments: argparse.Namespace, argv: Sequence[str], stray: str) -> str:
    command, flag = arguments.command, stray.partition("=")[0]
    unflagged = "mode", "command", "analysis", "inputs", "folder"
    flags = [flag_of(name) for name in vars(arguments) if name not in unflagged]
    if analysis := getattr(arguments, "analysis", None):
        command = analysis if command == analysis else f"{command} {analysis}"
        flags += ["--resume", "--overwrite"]
        for other, options in ANALYSES.items():
            if other != analysis and flag in (flag_of(option.name) for option in fields(options)):
                return f"that is a flag of `densescale {other}`"
    for name, low, high in zip(argv, argv[1:], argv[2:], strict=False):
        ranged = name in ("--wavelengths", "--periods", "--frequencies", "--directions")
        if ranged and high == stray and stray[:1].isdigit() and ":" not in low:
            return f"write the range as {name} {low}:{high}"
    near = difflib.get_close_matches(flag, flags, n=1, cutoff=0.75)
    usual = f"see `densescale {command} --help`"
    return f"did you mean {near[0]}?" if near and near[0] != stray else usual


def _with_signed_sectors(argv: Sequence[str]) -> list[str]:
    """argparse would take the -30:30 after --directions for a flag."""
    words: list[str] = []
    for word in argv:
        signed = words[-1:] == ["--directions"] and word[:1] == "-" and ":" in word
        words.append(f"{words.pop()}={word}" if signed else word)
    return words


def parse(argv: Sequence[str]) -> argparse.Namespace:
    arguments, unknown = _parser().parse_known_args(_with_signed_sectors(argv))
    if unknown:
        raise UsageError(f"unknown argument {unknown[0]}; {_remedy(arguments, argv, unknown[0])}")
    return arguments


def given(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """The values of those flags that the user set."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
