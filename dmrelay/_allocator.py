"""A setting of the whole process: for dmrelay's own processes, and never for a caller's."""


def keep_freed_memory() -> None:
    """Stop glibc from returning each frame's arrays to the kernel, to be faulted in again.

    Its thresholds follow the largest block that has been freed, up to 32 MiB: see mallopt(3).
    The block's pages are never touched, so it costs nothing.
    """
    bytes(30 << 20)
