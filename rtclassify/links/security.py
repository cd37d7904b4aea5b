"""CURVE keys, the allow-list, and the rule that nothing listens beyond this computer by accident."""

import ipaddress
import os
import re
from collections.abc import Callable
from pathlib import Path

import zmq
from zmq.utils import z85

from rtclassify.errors import InputError

PUBLIC_SUFFIX = ".key"
SECRET_SUFFIX = ".key_secret"
ZAP_ENDPOINT = "inproc://zeromq.zap.01"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def stays_on_this_computer(endpoint: str) -> bool:
    transport, _, address = endpoint.partition("://")
    return transport in ("ipc", "inproc") or is_loopback(address.rpartition(":")[0])


def check_endpoint(endpoint: str) -> None:
    """ZeroMQ takes some typos without a word, such as port 99999, which it wraps round."""
    tcp = re.fullmatch(r"tcp://[^\s/]+:(\d{1,5}|\*)", endpoint)
    if not (tcp and (tcp[1] == "*" or int(tcp[1]) < 2**16)) and not re.fullmatch(r"ipc://.+", endpoint):
        raise InputError(f"{endpoint!r} is not a ZeroMQ address. Write it like tcp://127.0.0.1:5555.")


def create_keys(stem: Path) -> tuple[Path, Path]:
    """Write a new pair as ZeroMQ certificates, which its libraries in other languages read too."""
    public_path = stem.with_name(stem.name + PUBLIC_SUFFIX)
    secret_path = stem.with_name(stem.name + SECRET_SUFFIX)
    for path in (public_path, secret_path):
        if path.exists():
            raise InputError(
                f"{path} exists, and replacing it would lock its users out. Choose another name."
            )
    stem.parent.mkdir(parents=True, exist_ok=True)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    certificate = f'metadata\ncurve\n    public-key = "{public}"\n'
    with os.fdopen(
        os.open(secret_path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="utf-8"
    ) as file:
        file.write(f'# Secret: keep this file on one computer.\n{certificate}    secret-key = "{secret}"\n')
    public_path.write_text(f"# Public: give this file to the other side.\n{certificate}", "utf-8")
    return public_path, secret_path


def read_key(path: Path, kind: str) -> bytes:
    """The "public" or "secret" key in a certificate, in Z85."""
    try:
        found = re.search(rb'%s-key\s*=\s*"([!-~]{40})"' % kind.encode(), path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Make keys with: rtclassify keys NAME") from None
    if not found or not set(found[1]) <= set(z85.Z85CHARS):
        suffix = SECRET_SUFFIX if kind == "secret" else PUBLIC_SUFFIX
        raise InputError(f"{path} holds no {kind} key. Give the {suffix} file that 'rtclassify keys' wrote.")
    return found[1]


def read_allowed_keys(folder: Path) -> frozenset[bytes]:
    if not folder.is_dir():
        raise InputError(
            f"{folder} is not a folder. Make it, and put each sender's {PUBLIC_SUFFIX} file in it."
        )
    return frozenset(read_key(path, "public") for path in folder.glob(f"[!.]*{PUBLIC_SUFFIX}"))


def act_as_client(socket: zmq.Socket[bytes], secret_path: Path, server_path: Path) -> None:
    socket.curve_publickey = read_key(secret_path, "public")
    socket.curve_secretkey = read_key(secret_path, "secret")
    socket.curve_serverkey = read_key(server_path, "public")


class Gatekeeper:
    """Answers ZeroMQ's question whether a key may connect (RFC 27). With nobody to ask, any key may."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], refuse: Callable[[str], None]) -> None:
        self.allowed: frozenset[bytes] = frozenset()
        self._refuse = refuse
        self.socket = context.socket(zmq.REP)
        self.socket.linger = 0
        self.socket.bind(ZAP_ENDPOINT)

    def answer(self) -> None:
        version, request, _, address, _, mechanism, *credentials = self.socket.recv_multipart()
        allowed = mechanism == b"CURVE" and z85.encode(credentials[0]) in self.allowed
        if not allowed:
            self._refuse(address.decode(errors="replace"))
        self.socket.send_multipart([version, request, b"200" if allowed else b"400", b"", b"", b""])
