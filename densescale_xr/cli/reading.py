"""The flags that say how to read an input, each named as a keyword of `read`."""

import argparse

READING_FLAGS = ("dims", "rate", "variable", "resample", "encoding", "decimal", "date_order")


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the input").add_argument
    add("--dims", metavar="NAMES", help="the input's axes, as t,y,x, or renamed, as z=t")
    add("--rate", type=float, metavar="HZ", help="frames or samples a second")
    add("--variable", metavar="NAME", help="the array or column to read, if there are several")
    add("--resample", action="store_true", default=None, help="put uneven times on an even grid")
    add("--encoding", metavar="NAME", help="a table's text encoding, such as cp1252")
    add("--decimal", metavar="MARK", help="a table's decimal mark: . or ,")
    add("--date-order", metavar="ORDER", help="the order within a table's dates: dmy or mdy")
