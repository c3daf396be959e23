"""Standard output and standard error, whose failure must not cost the files still to be written."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, BinaryIO, TextIO

from bayes_psmi.cli.messages import tell

# Windows reports a closed pipe as an invalid argument.
_NO_READER = (errno.EPIPE, errno.ECONNRESET, errno.EINVAL)


class _Outlet(io.RawIOBase):
    """Passes bytes on until that fails, and discards them from then on."""

    def __init__(self, stream: BinaryIO, faults: list[OSError]) -> None:
        self._stream, self._faults = stream, faults

    def write(self, content: Any) -> int:
        try:
            self._stream.write(content)
            self._stream.flush()
        except OSError as error:
            self._faults.append(error)
            # Child processes, and Python's last flush, write to the descriptor itself.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self.fileno())
        return len(content)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._stream.fileno()

    def isatty(self) -> bool:
        return self._stream.isatty()


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Let the command finish, whatever becomes of what it prints.

    A reader that leaves early, as ``head`` does, is no failure. Output that is lost in another way,
    as on a full disk, ends in an error once all else is done.
    """
    faults: list[OSError] = []
    with ExitStack() as stack:

        def guarded(stream: TextIO | None, faults: list[OSError]) -> TextIO:
            stream = stream or stack.enter_context(open(os.devnull, "w"))
            if not isinstance(stream, io.TextIOWrapper):
                return stream
            outlet: Any = _Outlet(stream.buffer, faults)
            # A label outside the console's code page must not cost the user the result.
            return io.TextIOWrapper(outlet, stream.encoding, "backslashreplace", write_through=True)

        stack.enter_context(redirect_stdout(guarded(sys.stdout, faults)))
        stack.enter_context(redirect_stderr(guarded(sys.stderr, [])))
        try:
            yield
        except SystemExit as ending:
            if not faults or faults[0].errno in _NO_READER:
                raise
            tell("Error", f"The printed output is incomplete: {faults[0].strerror}.")
            sys.exit(ending.code or 1)
