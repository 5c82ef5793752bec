"""The exceptions. Each class says what the caller can do next."""


class RodentError(Exception):
    """The base of every exception that RodentStore raises."""


class InvalidError(RodentError, ValueError):
    """The request is wrong or passes a limit. Change it."""


class NotFoundError(RodentError, FileNotFoundError):
    """There is no such table, version or file."""


class ConflictError(RodentError):
    """Another commit got in the way and nothing was changed. Try again."""


class DamagedError(RodentError):
    """A file fails its checksum or makes no sense. Restore an earlier version or a backup."""


class UnsupportedError(RodentError):
    """The request needs something that this release or this process lacks."""


class StorageError(RodentError, OSError):
    """The store failed or denied access, and nothing was changed."""


class OutcomeUnknownError(RodentError):
    """The store failed during a commit, which may have landed. Read the history to find out."""


class InternalError(RodentError):
    """A fault in RodentStore or DataFusion. Please report it."""


class LoadWarning(UserWarning):
    """Something that `load` assumed about a file, and how to override it."""
