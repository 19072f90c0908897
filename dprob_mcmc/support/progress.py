"""Progress on standard error: a bar in a terminal, and an occasional line elsewhere."""

import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 10.0


@dataclass(frozen=True)
class Meter:
    """A count of finished steps. It can be sent to a worker, since it is a file's length."""

    path: Path | None = None

    def advance(self, steps: int = 1) -> None:
        if self.path is not None:
            # A worker on another machine cannot see the file. Progress is not worth a failure.
            with suppress(OSError), self.path.open("ab") as file:
                file.write(b"." * steps)


def _draw(label: str, total: int, path: Path, stop: threading.Event) -> None:
    if stop.wait(_QUIET_SECONDS):
        return
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total)
            while not stop.wait(0.1):
                bar.update(task, completed=path.stat().st_size)
        return
    started = time.monotonic()
    print(f"{label} ...", file=sys.stderr, flush=True)
    while not stop.wait(_SECONDS_BETWEEN_LINES):
        share = min(path.stat().st_size / total, 1)
        elapsed = time.monotonic() - started
        print(f"{label}: {share:.0%} after {elapsed:.0f} s", file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, total: int, show: bool) -> Iterator[Meter]:
    """Show the progress of the enclosed work, if it lasts long enough to need it."""
    if not show:
        yield Meter()
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "steps")
        path.touch()
        stop = threading.Event()
        drawer = threading.Thread(target=_draw, args=(label, max(total, 1), path, stop))
        drawer.start()
        try:
            yield Meter(path)
        finally:
            stop.set()
            drawer.join()
