"""Streams' work, run as late as CUDA's rules allow: nothing happens until something waits for it."""

import collections
import functools
import threading

lock = threading.RLock()
_busy = set()  # which keeps a dropped stream's work


class Queue:
    def __init__(self, blocking, legacy=False):
        self.blocking, self.legacy = blocking, legacy
        self.work, self.done = collections.deque(), 0

    def mark(self):
        """The point after all work so far."""
        return self, self.done + len(self.work)

    def push(self, work):
        with lock:
            for other in list(_busy):  # the legacy stream and blocking streams wait for each other
                if other is not self and self.blocking and other.blocking and (self.legacy or other.legacy):
                    self.work.append(functools.partial(reach, other.mark()))
            self.work.append(work)
            _busy.add(self)
            return self.mark()

    def finish(self):
        reach(self.push(lambda: None))


def reach(mark):
    queue, count = mark
    with lock:
        while queue.done < count:
            try:
                queue.work[0]()
            finally:
                queue.work.popleft()
                queue.done += 1
        if not queue.work:
            _busy.discard(queue)


def is_idle():
    return not _busy


def finish_all():
    for queue in list(_busy):
        queue.finish()


def reuse(queue, overwrite):
    """Memory has gone back to this stream's pool, where the stream's next work may overwrite it."""
    if any(other is not queue for other in list(_busy)):
        queue.work.append(overwrite) if queue.work else overwrite()
