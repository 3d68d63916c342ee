"""Clients on loopback that cost so little that the server is what is measured."""

import asyncio
import re
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
import uvloop

_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class Figures:
    per_second: float
    p50_ms: float
    p99_ms: float

    def __str__(self) -> str:
        return f"{self.per_second:6,.0f}/s, p50 {self.p50_ms:6.1f} ms, p99 {self.p99_ms:6.1f} ms"


def request(method: str, path: str, headers: dict[str, str], body: bytes = b"") -> bytes:
    headers = {"Host": "localhost", "Content-Length": str(len(body)), **headers}
    lines = [f"{method} {path} HTTP/1.1", *(f"{name}: {value}" for name, value in headers.items())]
    return "\r\n".join(lines).encode() + b"\r\n\r\n" + body


def drive(port: int, clients: Sequence[Callable[[int], bytes]], seconds: float) -> Figures:
    """Each client sends its next request once it has an answer. The first second is left out."""
    latencies: list[float] = []

    async def client(requests: Iterator[bytes], start: float) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        while (sent := time.perf_counter()) < start + seconds:
            writer.write(next(requests))
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(found[1]) if (found := _LENGTH.search(head)) else 0)
            if head[9:12] not in (b"200", b"201", b"304"):
                raise RuntimeError((head + body).decode())
            if start <= (answered := time.perf_counter()) < start + seconds:
                latencies.append(answered - sent)
            if b"onnection: close" in head:
                writer.close()
                reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.close()

    async def all_clients() -> None:
        start = time.perf_counter() + 1
        work = asyncio.gather(*(client(map(make, count()), start) for make in clients))
        await asyncio.wait_for(work, seconds + 60)

    uvloop.run(all_clients())
    p50, p99 = 1000 * np.percentile(latencies, [50, 99])
    return Figures(len(latencies) / seconds, p50, p99)
