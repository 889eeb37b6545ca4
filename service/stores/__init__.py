"""Where cells live. `open_store` picks a store by its URL's scheme."""

from service.stores.base import DEFAULT_MAX_CELLS, DEFAULT_TIMEOUT_S, Store, StoreUnusable
from service.stores.sqlite import SqliteStore, path_of


def open_store(
    url: str, max_cells: int = DEFAULT_MAX_CELLS, timeout_s: float = DEFAULT_TIMEOUT_S, allow_volatile: bool = False
) -> Store:
    """Open `sqlite:///FILE`, `sqlite:///:memory:` or `redis://HOST:PORT/DB`, making it if it is new.

    Raises `StoreUnusable` for a URL or a store that cannot serve. A full disk, or a Redis server that is down, is no
    error here: the store's calls raise `StoreUnavailable` until that has passed.

    allow_volatile: accept a Redis server that is set up so that it can lose cells.
    """
    if url.startswith("sqlite://"):
        return SqliteStore(path_of(url), max_cells, timeout_s)
    if url.startswith(("redis://", "rediss://")):
        from service.stores.redis import RedisStore  # A server on SQLite never loads the Redis client.

        return RedisStore(url, max_cells, timeout_s, allow_volatile)
    # The URL is not echoed: a mistyped one may hold a password anywhere.
    raise StoreUnusable("TILECAST_STORE must be sqlite:///FILE, redis://HOST:PORT/DB or rediss://HOST:PORT/DB")
