"""The exceptions and the warning that callers can catch."""


class GpuvividWarning(UserWarning):
    """Work went on, but not as asked: a fall-back, a partial file or a missed target."""


class BackendError(RuntimeError):
    """A back end that was asked for cannot run."""


class MediaError(ValueError):
    """A file cannot be read, or cannot be written, rightly."""


class NothingToScoreError(ValueError):
    """The mask and alpha leave no pixel."""
