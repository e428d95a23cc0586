"""The services' addresses. An address never holds the API key, which is added only as a request is sent."""

import os
from dataclasses import dataclass
from urllib.parse import quote, urlsplit

from popsmith.model.errors import InputError

KEY_VARIABLE = "CENSUS_API_KEY"


@dataclass(frozen=True)
class Service:
    """`variable` is the environment variable that replaces the `default` base address."""

    variable: str
    default: str

    def address(self, path: str) -> str:
        base = os.environ.get(self.variable, "").strip().rstrip("/") or self.default
        if not _is_web_address(base):
            raise InputError(f"{self.variable} is not an address such as {self.default}. Correct it, or unset it.")
        return base + path


CENSUS_API = Service("POPSMITH_CENSUS_API", "https://api.census.gov")
CENSUS_FILES = Service("POPSMITH_CENSUS_FILES", "https://www2.census.gov")
NOMIS = Service("POPSMITH_NOMIS", "https://www.nomisweb.co.uk")


def _is_web_address(text: str) -> bool:
    try:
        parts = urlsplit(text)
        is_plain = text.isascii() and text.isprintable() and " " not in text and not (parts.query or parts.username)
        return is_plain and parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def _key() -> str:
    return os.environ.get(KEY_VARIABLE, "").strip()


def _quoted_key() -> str:
    return quote(_key(), safe="", errors="replace")


def where_to_get_a_key() -> str:
    return f"Keys are free at {CENSUS_API.address('/data/key_signup.html')}"


def has_key() -> bool:
    return bool(_key())


def with_key(address: str) -> str:
    return f"{address}{'&' if '?' in address else '?'}key={_quoted_key()}"


def without_key(text: str) -> str:
    """Hides the key in what a server or a library says, which may repeat the request."""
    return text.replace(_quoted_key(), "KEY").replace(_key(), "KEY") if has_key() else text
