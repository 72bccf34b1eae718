"""Paths and URLs, and how to speak of them without giving credentials away."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from densescale_xr.errors import DensescaleError, InputError, StoreError

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")  # a folder with one of these is a Zarr store

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]+://"
# Secret keys may hold slashes, so after `user:` all up to the last @ goes, unless it is a port.
_USER = re.compile(rf"({_SCHEME})(?:[^\s/:@]*:(?!\d+/)\S*|[^\s/]*)@")
_QUERY = re.compile(rf"({_SCHEME}[^\s?]*)\?[^\s=]*=\S*?(?=[.,:;'\")]*(?:\s|$))")
_SECRET_OPTION = re.compile("key|secret|token|passw|credential|auth|connection_string", re.I)
_LOCAL = re.compile(r"^(?:file|local)://(?:localhost(?=/))?")
_CACHES = ("simplecache", "filecache", "blockcache", "cached")
_WEB, _WEB_SYSTEM = "densescale-web", "densescale_xr.files.web.WebFileSystem"


def _links(place: str) -> list[str]:
    """The parts of a chain such as zip://a.npy::s3://b/c.zip. A plain path may hold :: too."""
    first, *rest = links = re.split(r"::(?![\da-fA-F:]*\])", place)  # not within an IPv6 host
    if not rest or _LOCAL.match(first):
        return [place]
    if re.match(_SCHEME, first) or (first.isalnum() and re.match(_SCHEME, links[-1])):
        return links
    from fsspec import available_protocols

    return links if first in available_protocols() else [place]


def _is_remote(link: str) -> bool:
    return bool(re.match(_SCHEME, link)) and not _LOCAL.match(link)


def _protocol(link: str) -> str:
    return link.partition("://")[0]


def _path_of(link: str, is_windows: bool = os.name == "nt") -> str:
    """The path in a file URL, or `link` itself.

    >>> _path_of("file:///C:/data", is_windows=True), _path_of("file:///C:/data", is_windows=False)
    ('C:/data', '/C:/data')
    """
    path = _LOCAL.sub("", link)
    if path == link:
        return path
    path = re.sub(r"^/([A-Za-z])(?::|%3[Aa])", r"\1:", path) if is_windows else path
    # A browser writes a space as %20, whereas fsspec takes those characters as they are.
    plain = unquote(path)
    for literal, decoded in ((path, plain), (Path(path).parent, Path(plain).parent)):
        if os.path.lexists(literal) or os.path.lexists(decoded):
            return path if os.path.lexists(literal) else plain
    return path


def _absolute(link: str) -> str:
    path = os.path.expanduser(_path_of(link))  # noqa: PTH111  (never raises)
    return str(Path(path).absolute())


def is_url(place: object) -> bool:
    """Whether `place` names something that is not a plain path on a local file system."""
    return isinstance(place, str) and (_is_remote(place) or len(_links(place)) > 1)


def redact(text: object) -> str:
    """`text` without the user, password and query of any URL in it.

    >>> redact("cannot read https://me:pw@example.org/a.mp4?signature=abc: not found")
    'cannot read https://example.org/a.mp4: not found'
    """
    links = re.split(f"::(?={_SCHEME})", str(text))
    return "::".join(_QUERY.sub(r"\1", _USER.sub(r"\1", link)) for link in links)


def _secrets(options: Mapping[str, Any], secret: bool = False) -> Iterator[str]:
    for name, value in options.items():
        hidden = secret or bool(_SECRET_OPTION.search(str(name)))
        if isinstance(value, Mapping):
            yield from _secrets(value, hidden)
        elif hidden and isinstance(value, str) and value:
            yield value


@dataclass(frozen=True, repr=False)
class Location:
    """A file or folder that any process can find again. Prints without credentials."""

    address: str  # an absolute path, since workers have other working folders, or a URL
    label: str  # as the user wrote it, redacted
    storage_options: Mapping[str, Any] = field(default_factory=dict)
    # The same place behind the caches that the user named. Only inputs are read through them:
    # a cache would hide from a store what other processes write.
    cached: Location | None = None

    @classmethod
    def of(
        cls,
        place: str | os.PathLike[str] | Location,
        storage_options: Mapping[str, Any] | None = None,
    ) -> Location:
        if isinstance(place, Location):
            return place
        text, options = os.fspath(place), dict(storage_options or {})
        *outer, last = _links(text)
        if not _is_remote(last):
            if all(_protocol(link) in _CACHES for link in outer):
                return cls(_absolute(last), text)
            last = f"file://{_absolute(last)}"
        whole = cls("::".join([*outer, last]), redact(text), options)
        needed = [link for link in outer if _protocol(link) not in _CACHES]
        if needed == outer:
            return whole
        # A chain takes its options by protocol.
        kept = {key: value for key, value in options.items() if key not in _CACHES}
        if not needed:
            kept = dict(kept.get(_protocol(last), {}))
        return cls("::".join([*needed, last]), whole.label, kept, whole)

    def __str__(self) -> str:
        return self.label

    def __repr__(self) -> str:
        return f"Location({self.label!r})"

    @property
    def is_local(self) -> bool:
        return not is_url(self.address)

    @property
    def is_chained(self) -> bool:
        return len(_links(self.address)) > 1

    @property
    def protocol(self) -> str:
        """The protocol of the file system on which the bytes lie."""
        return "file" if self.is_local else _protocol(_links(self.address)[-1])

    @property
    def name(self) -> str:
        """The last part of the path, or of the path inside an archive."""
        if self.is_local:
            return Path(self.address).name
        paths = (redact(link).partition("://")[2].strip("/") for link in _links(self.address))
        return next(filter(None, paths), "").rpartition("/")[2]

    def beside(self, path: str) -> Location:
        """The place that this one's file system calls `path`."""
        if self.is_local:
            return Location.of(path)
        whole = self.cached or self
        links = _links(whole.address)
        own = next(i for i, link in enumerate(links) if _protocol(link) not in _CACHES)
        links[own] = path if "://" in path else f"{_protocol(links[own])}://{path}"
        return Location.of("::".join(links), whole.storage_options)

    def check_writable(self) -> None:
        if self.is_chained or self.protocol in ("http", "https"):
            raise StoreError(
                f"cannot write to {self}, which is inside an archive or on a web server; "
                "name a folder, or a plain URL such as s3://bucket/maps.zarr"
            )

    def fsspec_options(self) -> dict[str, Any]:
        """The user's options, and for a web server the file system that checks its replies."""
        options = dict(self.storage_options)
        if self.protocol not in ("http", "https"):
            return options
        from fsspec.registry import register_implementation

        register_implementation(_WEB, _WEB_SYSTEM, True, "pip install aiohttp")
        # `protocol` is that of the last link of a chain.
        own = dict(options.pop(self.protocol, {}))
        return options | {"protocol": _WEB, _WEB: own}

    def filesystem(self, error: type[DensescaleError] = InputError) -> tuple[Any, str]:
        """The fsspec file system and the path on it; raises `error` if there is none."""
        import fsspec

        if self.is_local:
            return fsspec.filesystem("file"), self.address
        is_s3 = self.protocol in ("s3", "s3a")
        if is_s3 and _USER.match(_links(self.address)[-1]):
            raise error(
                f"{self} has credentials in its URL; "
                "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead"
            )
        # Other processes change these files, so a remembered listing would mislead.
        options = {"use_listings_cache": False, **self.fsspec_options()}
        try:
            return fsspec.core.url_to_fs(self.address, **options)
        except ImportError as cause:
            remedy = "pip install s3fs" if is_s3 else self.explain(cause)
            raise error(f"{self} needs a package that is not installed: {remedy}") from None
        except Exception as cause:  # a chain opens its archive here, with that library's errors
            raise error(f"cannot use {self}: {self.explain(cause)}; check the URL") from None

    def explain(self, cause: BaseException) -> str:
        """What went wrong here, in one line that is safe to show."""
        text = getattr(cause, "strerror", None) or str(cause) or type(cause).__name__
        for secret in _secrets(self.storage_options):
            text = text.replace(secret, "***")
        return " ".join(redact(text).split())

    def holds(self, place: str | os.PathLike[str]) -> bool:
        """Whether `place` is this location or lies inside it, by whatever links."""
        # What is in an archive lies where the archive does.
        own, other = (Location.of(_links(Location.of(p).address)[-1]) for p in (self, place))
        if not own.is_local:
            inner, outer = (redact(p.address).split("://")[-1].rstrip("/") for p in (other, own))
            return f"{inner}/".startswith(f"{outer}/")
        if not other.is_local:
            return False
        path = Path(other.address)
        # A link inside the folder is lost with it, and so is a file that a link leads to.
        ends = (Path(os.path.realpath(path)), Path(os.path.realpath(path.parent)) / path.name)
        return any(_same(own.address, step) for end in ends for step in (end, *end.parents))


def _same(first: str, second: Path) -> bool:
    try:
        return second.samefile(first)
    except (OSError, ValueError):
        return False
