class CommandError(Exception):
    """Ends a command with one line. Status 2 is for bad arguments, 1 for a failure while running."""

    def __init__(self, message: str, status: int = 2) -> None:
        super().__init__(message)
        self.status = status
