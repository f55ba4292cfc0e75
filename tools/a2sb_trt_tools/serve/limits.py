"""What the service takes on, and how it refuses the rest."""

from dataclasses import dataclass

from a2sb_trt import InputError

PREVIEW_SECONDS = 30
PREVIEW_VALUES = 2**24  # samples in all channels, which a preview holds in memory
FIELD_BYTES = 2**22  # of all a form's text: enough for the most gaps that a job may have
ITEMS = 1_000  # recordings, and jobs, that are kept at once


class RefusalError(Exception):
    """A request that is not served, with its HTTP status."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class ServerLimits:
    upload_mb: float = 2_000
    length_minutes: float = 240
    queue: int = 32
    disk_mb: float = 30_000
    keep_minutes: float = 60

    def __post_init__(self) -> None:
        if not all(0 < value < 1e12 for value in vars(self).values()):
            raise InputError("each limit must be a number above 0")

    def check_upload(self, size: int) -> None:
        if size > self.upload_mb * 1e6:
            remedy = "name the file when you start the server, or raise --max-upload"
            raise RefusalError(413, f"the upload is over {self.upload_mb:g} MB: {remedy}")

    def check_length(self, seconds: float) -> None:
        if seconds > 60 * self.length_minutes:
            remedy = "split it, or raise --max-length"
            raise RefusalError(413, f"it is longer than {self.length_minutes:g} minutes: {remedy}")

    def check_queue(self, waiting: int, what: str) -> None:
        if waiting >= self.queue:
            raise RefusalError(429, f"the queue of {what} is full, at {self.queue}: try again soon")
