from tests.workflows.sweep.frames import short_frames

__all__ = ["short_frames"]
