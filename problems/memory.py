"""How much more memory this process may take."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from problems.errors import InputError

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By the controller's name, which version 2 leaves empty: the file with the limit, and the entries
# of memory.stat that the system cannot drop, as it drops cached files.
CGROUP_FILES = {
    "": ("memory.max", ("anon", "shmem")),
    "memory": ("memory.limit_in_bytes", ("total_rss", "total_shmem")),
}
SMALL = 2**24  # bytes that are not worth a look at the limits
ROOM_FOR_COPIES = 8  # those of a fit in memory, and of other fits beside it
FEWER = "keep fewer runs, times or points"


def available_memory() -> int:
    """Return the further bytes that the machine, a container or job, and `ulimit` all allow."""
    process = psutil.Process()
    used = process.memory_info()
    rooms = [psutil.virtual_memory().total - used.rss]
    with suppress(AttributeError, OSError):  # a system without these limits
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                rooms.append(limit - taken)
        rooms += _cgroup_rooms()
    return max(min(rooms), 0)


def spare_memory() -> int:
    """Return the bytes that this process can take without crowding out other programs."""
    return min(available_memory(), psutil.virtual_memory().available)


def fits_easily(size: int) -> bool:
    """Tell whether to read this many bytes at once, even for work that could do without."""
    return size <= SMALL or ROOM_FOR_COPIES * size <= spare_memory()


def check_memory(size: int, what: str, advice: str = FEWER) -> None:
    """Refuse, before allocating them, more bytes than are available."""
    if size > SMALL and size > (available := available_memory()):
        raise InputError(
            f"too large: {what} would take {format_bytes(size)} of memory, and "
            f"{format_bytes(available)} are available; {advice}"
        )


def out_of_memory(error: MemoryError) -> str:
    """Describe a MemoryError to the user, with what is left and what to do."""
    detail = f" ({error})" if str(error) else ""
    return (
        f"ran out of memory{detail}, with {format_bytes(available_memory())} left; "
        f"allow more, or {FEWER}"
    )


def format_bytes(size: float) -> str:
    power = min(int(math.log2(max(size, 1))) // 10, 5)
    return f"{size / 1024**power:.4g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB')[power]}"


def _cgroup_rooms() -> Iterator[int]:
    """Yield the bytes left under the limit of this process's control group, and each above it."""
    for line in MEMBERSHIP.read_text().splitlines():
        _, controller, name = line.split(":", 2)
        if controller not in CGROUP_FILES:
            continue
        (limit_file, held), group = CGROUP_FILES[controller], Path(name.lstrip("/"))
        for folder in (CGROUPS / controller / each for each in (group, *group.parents)):
            with suppress(OSError, ValueError):  # a group that is hidden, or whose limit is "max"
                limit = int((folder / limit_file).read_text())
                usage = map(str.split, (folder / "memory.stat").read_text().splitlines())
                yield limit - sum(int(size) for entry, size in usage if entry in held)
