"""The two errors that users see as a message, without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the file, line or key, and the fix."""


class ServiceError(RuntimeError):
    """A failure outside the input, such as a broker that can't be reached."""
