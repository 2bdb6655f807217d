"""The ledger in etcd: a full copy and the commits since, each in as many pieces as it needs.

Pieces count only once the head names their commit, so a commit of any size is all or nothing.
"""

import json
import secrets
import time
import zlib
from collections.abc import Collection, Iterator, Mapping
from itertools import chain, groupby
from typing import NamedTuple

from dpmc.runtime.standby.etcd import Etcd, EtcdError, Json, Row, encoded, put, rows, span
from dpmc.runtime.standby.term import Term
from dpmc.runtime.store.ledger import NotStoredError
from dpmc.runtime.store.records import to_json
from dpmc.site.standby import Standby
from logical_nodes.errors import InputError

HEAD, COMMITS = "dpmc/head", "dpmc/commits/"
VERSION = 1
PIECE_BYTES = 2**17  # etcd takes 1.5 MiB in a request, and beats must not queue behind one
PAGE_PIECES = 32
MAX_COMMITS = 500  # between full copies
MIN_COPY_GAP_BYTES = 2**20
RETRY_S = 0.05


class Head(NamedTuple):
    """Where the shared state stands."""

    version: int
    history: str  # changes when a controller's own state takes the place of the shared one
    term: str
    first: int  # the number of the full copy
    last: int
    copy_bytes: int
    since_bytes: int
    machine_s: float  # when it was written

    @property
    def text(self) -> str:
        return json.dumps(self._asdict())


class Replica:
    """For one thread at a time. `rows` are as of `head`, which is None while etcd has nothing."""

    def __init__(self, config: Standby) -> None:
        self.head: Head | None = None
        self.rows: dict[str, str] = {}
        self._etcd = Etcd(config)

    def close(self) -> None:
        self._etcd.close()

    def read(self) -> None:
        """Catch up with all that is committed. Raises EtcdError, having changed nothing."""
        revision, (found,) = self._etcd.read(span(HEAD))
        known, head = self.head, _head(found[0]) if found else None
        if head is None:
            self.head, self.rows = None, {}
        elif head != known:
            start, state = head.first, {}
            if known and known.term == head.term and head.first <= known.last < head.last:
                start, state = known.last + 1, dict(self.rows)
            pieces = self._pieces(_key(start), _key(head.last + 1), revision)
            commits = [
                b"".join(piece.value for piece in group)
                for _, group in groupby(pieces, lambda piece: piece.key.rpartition("/")[0])
            ]
            try:
                if len(commits) != head.last + 1 - start:
                    raise ValueError("a commit is missing")
                for commit in commits:
                    change, drop = json.loads(zlib.decompress(commit))
                    state = _changed(state, change, drop)
                    for text in chain(*change.items()):
                        str.encode(text)  # or the ledger could not take it
            except (zlib.error, ValueError, TypeError, RecursionError) as error:
                raise EtcdError(f"the state under {COMMITS} is damaged: {error}") from None
            self.head, self.rows = head, state

    def _pieces(self, start: str, end: str, revision: int) -> Iterator[Row]:
        while True:
            page = span(start, end) | {"revision": revision, "limit": PAGE_PIECES}
            reply = self._etcd.call("kv/range", page)
            yield from (found := rows(reply))
            if not (found and reply.get("more")):
                return
            start = found[-1].key + "\0"

    def replace(self, term: Term, state: Mapping[str, str]) -> Head:
        """Begin a new history with this state. Raises as `commit` does."""
        return self._write(term, dict(state), None, secrets.token_hex(8))

    def commit(self, term: Term, change: Mapping[str, str], drop: Collection[str]) -> Head:
        """Return once a quorum has it. NotStoredError means that the term is over."""
        head = self.head
        assert head is not None
        long = head.since_bytes > max(head.copy_bytes, MIN_COPY_GAP_BYTES)
        copy = long or head.last - head.first >= MAX_COMMITS
        state = _changed(self.rows, change, drop)
        return self._write(term, state, None if copy else (dict(change), list(drop)), head.history)

    def _write(self, term: Term, state: dict[str, str], change: object, history: str) -> Head:
        data = zlib.compress(to_json(change or (state, ())).encode(), 1)
        old = self.head
        number = old.last + 1 if old else 1
        head = Head(VERSION, history, term.key, number, number, len(data), 0, time.time())
        if old and change:
            since_bytes = old.since_bytes + len(data)
            head = head._replace(
                first=old.first, copy_bytes=old.copy_bytes, since_bytes=since_bytes
            )
        pieces = [
            put(_key(number, piece), data[at : at + PIECE_BYTES])
            for piece, at in enumerate(range(0, len(data), PIECE_BYTES))
        ]
        for piece in pieces[:-1]:
            self._transact(term, [piece], None)
        # What the full copy replaces, and what an earlier term left half written.
        stale = span(COMMITS, _key(head.first)), span(_key(number, len(pieces)), f"{COMMITS}~")
        steps = [pieces[-1], put(HEAD, head.text), *({"request_delete_range": s} for s in stale)]
        self._transact(term, steps, head)
        self.head, self.rows = head, state
        return head

    def _transact(self, term: Term, steps: list[Json], new: Head | None) -> None:
        """Repeat until the outcome is known. The old head is a condition, so a request that turns
        up late does nothing, and the new head shows that an unanswered one went through."""
        unmoved: Json = {"key": encoded(HEAD), "target": "CREATE", "create_revision": 0}
        if self.head is not None:
            unmoved = {"key": encoded(HEAD), "target": "VALUE", "value": encoded(self.head.text)}
        look = {"request_range": span(HEAD)}
        request = {"compare": [term.fence, unmoved], "success": steps, "failure": [look]}
        in_doubt, deadline_s = False, time.monotonic() + term.patience_s
        while not term.ended:
            try:
                reply = self._etcd.call("kv/txn", request)
            except EtcdError as error:
                in_doubt = new is not None
                if time.monotonic() > deadline_s:
                    term.end(f"etcd takes no commits: {error}")
                time.sleep(RETRY_S)
                continue
            if reply.get("succeeded"):
                return
            found = rows(reply["responses"][0]["response_range"])
            if new is not None and found and _head(found[0]) == new:
                return
            term.end("its lease has ended")
        doubt = "; the change may have reached etcd, so read it back from the active one" * in_doubt
        raise NotStoredError(f"this controller is no longer active, as {term.ended}{doubt}")


def _key(number: int, piece: int = 0) -> str:
    return f"{COMMITS}{number:016d}/{piece:06d}"


def _changed(
    state: Mapping[str, str], change: Mapping[str, str], drop: Collection[str]
) -> dict[str, str]:
    new = {**state, **change}
    for key in drop:
        new.pop(key, None)
    return new


def _head(row: Row) -> Head:
    try:
        fields = json.loads(row.value)
        if fields["version"] == VERSION:
            head = Head(**fields)
            if tuple(map(type, head)) != tuple(Head.__annotations__.values()):
                raise TypeError
            return head
    except (ValueError, TypeError, KeyError, RecursionError):
        raise EtcdError(f"{HEAD} is damaged") from None
    raise InputError("standby.etcd: holds the state of a newer dpmc; upgrade this one")
