"""The two errors that users see as a message, without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the file, line or key, and the fix.

    If the message starts with the name of an option, `about` is that name.
    """

    def __init__(self, *message: object, about: str | None = None) -> None:
        super().__init__(*message)
        self.about = about

    def renamed(self, name: str) -> "InputError":
        """Return the error for someone who gave the option under another name."""
        return InputError(name + str(self).removeprefix(self.about or ""), about=name)


class ServiceError(RuntimeError):
    """A failure outside the input, such as a broker that can't be reached."""
