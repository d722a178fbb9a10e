"""Where a broker is, and how to log in to it."""

import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote, urlsplit

from ..game.errors import InputError


@dataclass(frozen=True)
class Address:
    """Neither `str` nor `repr` shows the password."""

    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None

    @classmethod
    def parse(
        cls,
        url: str,
        username: str | None = None,
        password: str | None = None,
        ca_file: Path | None = None,
    ) -> "Address":
        """Read `mqtt://host:port` or `mqtts://host:port`."""
        try:
            parts = urlsplit(url)
            port, host = parts.port, parts.hostname
            (host or "").encode("idna")
        except ValueError:
            host = None
        if not host or parts.scheme not in ("mqtt", "mqtts") or port == 0:
            # The URL isn't repeated, as it may hold a password.
            raise InputError(
                "--broker must be a URL such as mqtt://host:1883 or mqtts://host:8883."
            )
        tls = parts.scheme == "mqtts"
        username = username or unquote(parts.username or "") or None
        password = password or unquote(parts.password or "") or None
        if password and not username:
            raise InputError("A broker password needs --username too.")
        if ca_file and not tls:
            raise InputError("--ca-file is for TLS: start the --broker URL with mqtts://.")
        return cls(host, port or (8883 if tls else 1883), tls, username, password, ca_file)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    @cached_property
    def tls_context(self) -> ssl.SSLContext | None:
        """A context that verifies the broker's certificate and name, shared by all clients."""
        try:
            return ssl.create_default_context(cafile=self.ca_file) if self.tls else None
        except OSError as error:
            raise InputError(f"--ca-file {self.ca_file} is no PEM certificate: {error}") from None
