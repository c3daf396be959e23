"""The file from which a stopped run goes on.

It has a line that names the kind of file, a line of JSON, the layout of a parked ``Course``, its
arrays, and the SHA-256 of all that. Reading it runs no code from it, as ``Parked`` explains.
"""

import hashlib
import json
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayes_psmi.imputation.run.course import Course
from bayes_psmi.imputation.run.identity import identity
from bayes_psmi.imputation.sampler.pymc_link.parked import Parked
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.messages import InputError, Message, chained, mention, refusal, say
from bayes_psmi.runtime.files import check_writable, replacing
from bayes_psmi.version import __version__

_KIND = b"bayes_psmi checkpoint\n"
_PAUSE = 20
"""The time between writings, as a multiple of the time that one takes."""


class Checkpoint:
    """Without a ``path`` it holds nothing and keeps nothing."""

    def __init__(self, path: Path | None) -> None:
        self._path = path and check_writable(path)
        self._identity: dict[str, Any] = {}
        self._due, self._is_behind = 0.0, True

    def _refusal(self, why: Message) -> InputError:
        return refusal(
            "The checkpoint {path!r} {why}. It was left as it is. To start a new run, delete it or "
            "give {checkpoint=} another file.",
            path=str(self._path),
            why=why,
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except OSError as error:
            raise self._refusal(say("cannot be read: {x:text}", x=error.strerror)) from error
        except Exception as error:  # A file from elsewhere can be wrong in any way.
            raise self._refusal(say("is damaged")) from error

    @cached_property
    def _contents(self) -> tuple[dict[str, Any], memoryview] | None:
        if self._path is None or not self._path.exists() or not self._path.stat().st_size:
            return None
        with self._reading(), self._path.open("rb") as file:
            if file.read(len(_KIND)) != _KIND:
                raise self._refusal(say("is some other kind of file"))
            line, body = file.readline(), memoryview(file.read())
            found, header = hashlib.sha256(_KIND + line), json.loads(line)
            if (release := header["release"]) != __version__:
                why = "was written by release {a:text} of bayes_psmi, and this is {b:text}"
                raise self._refusal(say(why, a=release, b=__version__))
            found.update(body[: -found.digest_size])
            if found.digest() != body[-found.digest_size :]:
                raise ValueError("The checksum differs.")
            return header, body

    @property
    def seed(self) -> int | None:
        with self._reading():
            return self._contents and self._contents[0]["settings"]["random_seed"]  # type: ignore[return-value]

    def opened(self, source: SampledModel, is_auto: bool, options: str | None) -> Course | None:
        """The course that it holds, if any. ``options`` are those of the analysis that judges."""
        if self._path is None:
            return None
        self._identity = identity(source, is_auto)
        if self._contents is None:
            return None
        header, body = vars(self).pop("_contents")
        with self._reading():
            self._require_same(header)
            course = _unpacked(header, body)
        if course.steered_by not in (None, options):
            why = "is of a run that went on for the sake of an effect, with other options for it"
            raise self._refusal(say(why))
        self._is_behind = False
        return course

    def _require_same(self, header: dict[str, Any]) -> None:
        if header["data"] != self._identity["data"]:
            raise self._refusal(say("is of other data, or of other columns"))
        if header["model"] != self._identity["model"]:
            raise self._refusal(say("is of another model: its terms, families or priors differ"))
        saved, own = header["settings"], self._identity["settings"]
        if others := [mention(name, repr(saved[name])) for name in own if saved[name] != own[name]]:
            said = chained(others, ", ", " and ")
            raise self._refusal(say("is of a run with other settings: {x}", x=said))

    @contextmanager
    def keeping(self, course: Course) -> Iterator[Callable[[], None]]:
        """Gives a function to call when the course has come further. Any end saves it."""

        def marked() -> None:
            self._is_behind = True
            if time.monotonic() >= self._due:
                self._write(course)

        try:
            if self._is_behind:
                self._write(course)
                self._due = 0.0
            yield marked
        finally:
            if self._is_behind:
                self._write(course)

    def _write(self, course: Course) -> None:
        if self._path is None:
            return
        began, found = time.monotonic(), hashlib.sha256()
        parked = Parked.of(course)
        arrays = [(each.dtype.str, each.shape, bool(np.isfortran(each))) for each in parked.arrays]
        header = {"release": __version__, "layout": len(parked.layout), "arrays": arrays}
        opening = _KIND + json.dumps(header | self._identity).encode() + b"\n" + parked.layout
        with replacing(self._path, private=True) as file:
            for piece in (memoryview(opening), *(x.ravel("A").data for x in parked.arrays)):
                found.update(piece)
                file.write(piece)
            file.write(found.digest())
        self._due, self._is_behind = began + _PAUSE * (time.monotonic() - began), False


def _unpacked(header: dict[str, Any], body: memoryview) -> Course:
    arrays, at = [], header["layout"]
    for dtype, shape, is_fortran in header["arrays"]:
        flat = np.frombuffer(body, np.dtype(dtype), math.prod(shape), at)
        arrays.append(flat.reshape(shape, order="F" if is_fortran else "C"))
        at += flat.nbytes
    course = _plain(Parked(bytes(body[: header["layout"]]), arrays)).restored()
    bookmarks = [leg.bookmark.moves for leg in course.legs if leg.bookmark]
    for each in bookmarks + ([course.pilot] if course.pilot else []):
        _plain(each)
    if not isinstance(course, Course):
        raise TypeError(course)
    return course


def _plain(parked: Parked) -> Parked:
    if not parked.is_plain:
        raise ValueError("It is not plain data.")
    return parked
