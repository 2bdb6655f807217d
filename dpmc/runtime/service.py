"""What the runtime needs of each part that it starts."""

from typing import Protocol


class Service(Protocol):
    """An interface or background job. Each is made with the station and runs its own threads."""

    def start(self) -> str:
        """Return once it works, with a few words for the ready line, as `dnp3=127.0.0.1:20000`.

        Raises InputError if it cannot, for a port that is taken say.
        """

    def stop(self) -> None:
        """Close everything and join the threads, within a few seconds."""
