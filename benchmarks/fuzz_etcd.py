"""What a standby reads from etcd, for the fuzzer. No socket is opened."""

import json
import zlib
from io import BytesIO
from itertools import chain, repeat
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from dpmc.runtime.standby.etcd import Etcd, EtcdError, encoded
from dpmc.runtime.standby.replica import COMMITS, HEAD, Head, Replica
from dpmc.site.standby import Standby
from logical_nodes.errors import InputError

# The head, a full copy and one commit, a line each.
STATE = Head(1, "ab12", "dpmc/election/1", 4, 5, 60, 30, 1.7e9).text.encode()
STATE += b'\n[{"checkpoint": "{}", "journal:1": "[1]"}, []]\n[{"kept:a": "2"}, ["journal:1"]]'


def _replies(state: bytes) -> bytes:
    """The gateway's answers to a reader of this state, a line each."""

    def row(key: str, value: bytes) -> dict[str, str]:
        revisions = {"create_revision": "2", "mod_revision": "7"}
        return {"key": encoded(key), "value": encoded(value), **revisions}

    head, *commits = state.split(b"\n", 9)
    pieces = [row(f"{COMMITS}{n}/0", zlib.compress(each, 1)) for n, each in enumerate(commits)]
    replies = (
        {"responses": [{"response_range": {"kvs": [row(HEAD, head)]}}]},
        {"kvs": pieces[:1], "more": True},
        {"kvs": pieces[1:]},
    )
    return "\n".join(json.dumps({"header": {"revision": "7"}} | r) for r in replies).encode()


REPLIES = _replies(STATE)


def read_replies(path: Path) -> None:
    _read(path.read_bytes())


def read_state(path: Path) -> None:
    _read(_replies(path.read_bytes()))


def _read(replies: bytes) -> None:
    lines = chain(replies.split(b"\n", 9), repeat(b""))
    connection = SimpleNamespace(
        request=lambda *_: None, getresponse=lambda: BytesIO(next(lines)), close=lambda: None
    )
    replica = Replica(Standby(name="a", etcd=["http://127.0.0.1:1"]))
    with patch.object(Etcd, "connect", lambda _: connection):
        try:
            replica.read()
        except EtcdError as error:  # an alarm, as an InputError is a message
            raise InputError(str(error)) from None
    if (head := replica.head) is not None:
        _ = head.machine_s < 0, head.since_bytes > head.copy_bytes, json.dumps(head.history)
        for key, text in replica.rows.items():
            key.encode(), text.encode()  # as the ledger does
