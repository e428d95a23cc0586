"""Downloads one address to one file: with a time limit, further attempts, and resumption where the server allows it."""

import hashlib
import json
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse, IncompleteRead
from importlib.metadata import version
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, build_opener

from popsmith.fetch.contents import SAMPLE_BYTES, Delimited, Format, end_of, gist, start_of
from popsmith.fetch.services import KEY_VARIABLE, where_to_get_a_key, with_key, without_key
from popsmith.model.errors import InputError

RETRY_SECONDS = (1.0, 2.0, 4.0)
"""The wait before each further attempt. More would outlast longer faults, and be slower to report a lasting one."""
_MAX_WAIT_SECONDS = 60
_MAX_RESUMPTIONS = 50
"""An attempt that adds to the file is not counted as a failure, up to this many times."""
_CHUNK_BYTES = 1 << 18
# The Bureau's host sometimes refuses a script with 403, and serves it a moment later.
_PASSING_STATUSES = (HTTPStatus.FORBIDDEN, HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_PASSING_TEXT = "There was an error while running your query"
_KEY_FAULT = re.compile(r"(missing|invalid)[ _]key", re.IGNORECASE)


@dataclass(frozen=True)
class Resource:
    """What to download. `name` is its path among the folder's downloads."""

    address: str
    name: str
    format: Format
    needs_key: bool = False


@dataclass(frozen=True)
class Client:
    """`timeout` is the seconds of silence that end an attempt. `progress` takes a step, its part done and its total."""

    timeout: float
    progress: Callable[[str, int, int], None] = lambda *_: None
    say: Callable[[str], None] = lambda _: None


class TransferError(Exception):
    """A download failed. `status` is HTTP's, if that was the cause, and `wait` the seconds that the server asks for."""

    def __init__(self, reason: str, status: int | None = None, is_passing: bool = True, wait: float = 0) -> None:
        super().__init__(reason)
        self.status, self.is_passing, self.wait = status, is_passing, wait


class _Partial:
    """The bytes so far, with what is needed to ask for the rest, which outlasts an interrupted process."""

    def __init__(self, target: Path, address: str) -> None:
        self.path = target.with_name(f".{target.name}.part")
        self._state, self._address = target.with_name(f".{target.name}.part.json"), address
        self.validator: str | None = None
        self.length: int | None = None
        with suppress(OSError, ValueError, TypeError):
            earlier_address, validator, length = json.loads(self._state.read_bytes())
            if earlier_address == address and validator:
                self.validator, self.length = str(validator), int(length)

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    @property
    def offset(self) -> int:
        """Where the next attempt may start."""
        return self.size if self.length and self.size < self.length else 0

    def start(self, response: HTTPResponse) -> None:
        tag = response.headers.get("ETag", "")
        self.validator = tag if tag.startswith('"') else response.headers.get("Last-Modified")
        self.length = response.length
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.write_bytes(b"")
        self._state.write_text(json.dumps([self._address, self.validator, self.length]), "utf-8")

    def discard(self) -> None:
        self.validator = self.length = None
        self.path.unlink(missing_ok=True)
        self._state.unlink(missing_ok=True)


@contextmanager
def downloaded(resource: Resource, target: Path, client: Client) -> Iterator[Path]:
    """Yields a whole, checked file beside `target`, and then removes it. Only an interruption leaves part of one."""
    partial, is_resumable = _Partial(target, resource.address), False
    try:
        _download(resource, partial, client)
        yield partial.path
    except KeyboardInterrupt:
        is_resumable = bool(partial.validator and partial.offset)
        raise
    finally:
        if not is_resumable:
            partial.discard()


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _download(resource: Resource, partial: _Partial, client: Client) -> None:
    waits, resumptions, unconfirmed = list(RETRY_SECONDS), 0, set[str]()
    while True:
        offset = partial.offset
        try:
            has_marked_end = _attempt(resource, partial, client)
            _check(resource, partial, has_marked_end, unconfirmed)
            return
        except TransferError as error:
            if 0 < offset < partial.offset and resumptions < _MAX_RESUMPTIONS:
                resumptions, wait = resumptions + 1, RETRY_SECONDS[0]
            elif error.is_passing and waits:
                wait = waits.pop(0)
            else:
                raise
            wait = max(wait, min(error.wait, _MAX_WAIT_SECONDS))
            client.say(f"{resource.name}: {error}. Trying again in {wait:g} s.")
        time.sleep(wait)


def _check(resource: Resource, partial: _Partial, has_marked_end: bool, unconfirmed: set[str]) -> None:
    if fault := resource.format.fault(partial.path):
        _refuse_key(resource, gist(start_of(partial.path)))
    elif not has_marked_end and isinstance(resource.format, Delimited) and not end_of(partial.path).endswith(b"\n"):
        # With no stated length, only the same bytes a second time show that the last number is whole.
        fault = None if (digest := sha256_of(partial.path)) in unconfirmed else "the file may be cut short"
        unconfirmed.add(digest)
    if fault:
        partial.discard()
        raise TransferError(fault)


def _attempt(resource: Resource, partial: _Partial, client: Client) -> bool:
    """Receives the file, or the rest of it. Returns whether the server marked where it ends."""
    offset = partial.offset
    with _opened(resource, partial, client.timeout) as response:
        if response.status == HTTPStatus.NO_CONTENT:
            raise TransferError("the server has no rows for it", response.status, is_passing=False)
        if response.status != HTTPStatus.PARTIAL_CONTENT:
            partial.start(response)
        elif not offset or not re.fullmatch(
            rf"bytes {offset}-\d+/{partial.length}", response.headers.get("Content-Range", "")
        ):
            partial.discard()
            raise TransferError("the server sent another part of the file")
        with partial.path.open("ab") as file:
            while chunk := _next_chunk(response, client.timeout):
                file.write(chunk)
                client.progress(resource.name, file.tell(), partial.length or 0)
        if partial.length is not None and partial.size != partial.length:
            raise TransferError(f"the file was cut short at {partial.size:,} of {partial.length:,} bytes")
        return partial.length is not None or bool(response.chunked)


def _opened(resource: Resource, partial: _Partial, timeout: float) -> HTTPResponse:
    headers = {"User-Agent": f"popsmith/{version('popsmith')}"}
    if partial.offset:
        headers["Range"] = f"bytes={partial.offset}-"
        headers |= {"If-Range": partial.validator} if partial.validator else {}
    try:
        return build_opener().open(
            Request(with_key(resource.address) if resource.needs_key else resource.address, headers=headers),
            timeout=timeout,
        )
    except HTTPError as error:
        failure, page = _refusal(error), error.url.partition("?")[0].rpartition("/")[2]
    except (OSError, HTTPException, ValueError) as error:
        failure, page = _lost_connection(error, timeout), ""
    # Raised out here, so that the library's error, which may hold the key, is not even its context.
    _refuse_key(resource, f"{page} {failure}")
    if failure.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
        partial.discard()
        failure.is_passing = True
    raise failure


def _next_chunk(response: HTTPResponse, timeout: float) -> bytes:
    try:
        return response.read1(_CHUNK_BYTES)
    except (OSError, HTTPException) as error:
        failure = _lost_connection(error, timeout)
    raise failure


def _refusal(error: HTTPError) -> TransferError:
    text, wait = "", error.headers.get("Retry-After", "")
    with suppress(OSError, HTTPException), error:
        text = gist(error.read(SAMPLE_BYTES))
    return TransferError(
        f"the server answered {error.code}" + (f" ({text!r})" if text else ""),
        error.code,
        error.code >= HTTPStatus.INTERNAL_SERVER_ERROR or error.code in _PASSING_STATUSES or _PASSING_TEXT in text,
        int(wait) if wait.isdecimal() else 0,
    )


def _lost_connection(error: Exception, timeout: float) -> TransferError:
    cause = getattr(error, "reason", error)
    if isinstance(cause, TimeoutError):
        return TransferError(f"it timed out, with no answer for {timeout:g} s")
    if isinstance(cause, IncompleteRead):
        return TransferError("the file was cut short")
    return TransferError(f"the connection failed ({without_key(str(cause)).strip() or type(cause).__name__})")


def _refuse_key(resource: Resource, answer: str) -> None:
    """Raises the error for a key that the API does not accept, if that is what its answer says."""
    if resource.needs_key and (found := _KEY_FAULT.search(answer)):
        raise InputError(
            f"{resource.address}: the Census API says that the key is {found[1].lower()}. Correct {KEY_VARIABLE}, or "
            f"unset it to use the files that need no key. {where_to_get_a_key()}"
        )
