"""What a caller may ask of a write: that it happens once (an idempotency key), or only to a version that it knows."""

import hashlib
from dataclasses import dataclass

from service.errors import ApiError
from service.stores.base import Head

# In place of a version: any, as long as the cell exists.
ANY = "*"


def version_of(revision: int, stamp: str) -> str:
    """Name one write of a cell. The revision alone could come back with other content after a restore."""
    return f"{revision}-{hashlib.blake2b(stamp.encode(), digest_size=8).hexdigest()}"


@dataclass(frozen=True, slots=True)
class Conditions:
    """if_match, if_none_match: versions, of which the cell must have one, or none. None asks nothing."""

    idempotency_key: str | None = None
    if_match: frozenset[str] | None = None
    if_none_match: frozenset[str] | None = None

    def check(self, name: str, head: Head | None) -> None:
        """Refuse, in the order of RFC 9110, section 13.2.2."""
        current = set() if head is None else {ANY, version_of(head.revision, head.stamp)}
        state = f"there is no cell {name!r}" if head is None else f"cell {name!r} is at revision {head.revision}"
        if self.if_match is not None and not current & self.if_match:
            fix = "leave If-Match out to make it" if head is None else "GET it, and send the ETag of that answer"
            raise ApiError("precondition-failed", f"If-Match does not hold, so nothing was changed. Now {state}: {fix}")
        if self.if_none_match is not None and current & self.if_none_match:
            detail = f"If-None-Match does not hold, so nothing was changed. Now {state}: leave it out to replace that"
            raise ApiError("precondition-failed", detail)


UNCONDITIONAL = Conditions()
