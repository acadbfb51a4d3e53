"""TCP relays on loopback that hold every byte for a while, and can be cut."""

import asyncio
import contextlib
import threading

import uvloop


class DelayLines:
    """A context manager. `addresses[i]` leads to `targets[i]`, `delay` seconds away each way.

    With a `rate` in bits a second, each direction of a connection queues all that it is given.
    """

    def __init__(self, targets, delay, rate=float("inf")):
        self.delay, self.rate = delay, rate
        self.carried = 0  # bytes that were delivered
        self._targets = targets
        self._writers = set()

    def __enter__(self):
        self._loop = uvloop.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._servers = [self._call(self._listen(target)) for target in self._targets]
        self.addresses = [f"127.0.0.1:{s.sockets[0].getsockname()[1]}" for s in self._servers]
        self.flags = [word for address in self.addresses for word in ("--peer", address)]
        return self

    def __exit__(self, *_):
        self._call(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def cut(self):
        """Reset every connection, losing what it holds."""
        self._loop.call_soon_threadsafe(self._abort)

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def _abort(self):
        for writer in self._writers:
            writer.transport.abort()

    async def _close(self):
        for server in self._servers:
            server.close()
        self._abort()
        relays = asyncio.all_tasks() - {asyncio.current_task()}
        if relays:
            await asyncio.wait(relays, timeout=5)

    async def _listen(self, target):
        async def relay(reader, writer):
            with contextlib.closing(writer), contextlib.suppress(OSError):
                far_reader, far_writer = await asyncio.open_connection(*target.split(":"))
                await asyncio.gather(
                    self._carry(reader, far_writer), self._carry(far_reader, writer)
                )

        return await asyncio.start_server(relay, "127.0.0.1", 0)

    async def _carry(self, reader, writer):
        self._writers.add(writer)
        held = asyncio.Queue()

        async def deliver():
            while (item := await held.get()) and not writer.is_closing():
                await asyncio.sleep(item[0] - self._loop.time())
                if not writer.is_closing():
                    writer.write(item[1])
                    self.carried += len(item[1])

        delivering = asyncio.create_task(deliver())
        with contextlib.suppress(OSError):
            free = 0.0
            while data := await reader.read(1 << 14):
                free = max(free, self._loop.time()) + 8 * len(data) / self.rate
                held.put_nowait((free + self.delay, data))
        held.put_nowait(None)
        await delivering
        writer.close()
        self._writers.discard(writer)
