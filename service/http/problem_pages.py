"""The page behind each problem's `type`."""

from html import escape

from service.errors import KINDS

_AGAIN = "Send the request again after the seconds in Retry-After. In a frame loop, send the next frame in its place."

# Kind: what it means, what to do.
EXPLANATIONS = {
    "unreadable": (
        "The body is empty, cut off, nested too deeply, or not in the encoding that its Content-Type names.",
        "Send JSON in UTF-8 as application/json, or MessagePack as application/msgpack.",
    ),
    "unauthorized": (
        "The server has API keys, and the request had no key or a wrong one.",
        "Send the header Authorization: Bearer KEY, with one of the keys in the server's TILECAST_API_KEYS.",
    ),
    "forbidden": (
        "The server has no API keys, so it answers only requests whose Host is a loopback name and whose Origin, if "
        "any, is its own.",
        "Call it as localhost or 127.0.0.1, or set TILECAST_API_KEYS.",
    ),
    "not-found": (
        "There is no such cell, or no such route.",
        "PUT a cell's scenario before you send its frames. GET /v1/cells lists the cells.",
    ),
    "method-not-allowed": ("The route does not take this method.", "Use one of those in the answer's Allow header."),
    "stale-revision": (
        "The frame names a revision that is not kept. A cell keeps its current plan and the one before.",
        "Use a revision that the detail names, or name the frame's users in place of a revision.",
    ),
    "superseded": (
        "While this PUT or PATCH was being planned, another write of the cell finished. This one changed nothing.",
        "Send a PATCH again. A PUT has been replaced by a later one: GET the cell to see that.",
    ),
    "already-applied": (
        "A write with this Idempotency-Key was applied, and the cell has changed so often since that its plan is gone.",
        "Do not send the change again. GET the cell for its current plan.",
    ),
    "precondition-failed": (
        "The cell is not in the state that If-Match or If-None-Match asked for. Nothing was changed.",
        "GET the cell, decide again, and send the ETag of that answer in If-Match.",
    ),
    "too-large": (
        "The body has more bytes or more values than the server takes.",
        "Send tensors packed, as complex64 in MessagePack, or raise the setting that the detail names.",
    ),
    "unsupported-media-type": (
        "The body is neither JSON nor MessagePack, or it is compressed.",
        "Send Content-Type: application/json or application/msgpack, and no Content-Encoding.",
    ),
    "invalid": (
        "A field is wrong, missing or unknown.",
        "Each entry of the answer's errors has a JSON pointer to a field, and says what is wrong there.",
    ),
    "over-limit": (
        "A size, such as the number of users or of cells, is past one of the server's limits.",
        "Send less, or raise the setting that the detail names.",
    ),
    "impossible": (
        "The request is valid, but has no answer: it needs too many streams, too much power or too large a search.",
        "The detail names the ways out, such as merged grouping, more slots or lower levels.",
    ),
    "key-reused": (
        "This Idempotency-Key already made a revision of the cell, from another body.",
        "Make a new key, such as a UUID, for each new write. Repeat a key only when you send the same request again.",
    ),
    "method-failed": ("The chosen method gave up on this input.", "Try another method, such as fast."),
    "internal": (
        "This is a fault in Tilecast.",
        "The server's log has it under the answer's X-Request-ID. Please report it with those lines.",
    ),
    "busy": ("A queue is full, or the request would have had to wait too long for its turn.", _AGAIN),
    "starting": ("The server is compiling or loading its solvers.", "Wait until /health/ready answers 200."),
    "stopping": ("The server is shutting down, and the request did not finish in time.", _AGAIN),
    "worker-lost": ("The process that worked on this request ended, and is being replaced.", _AGAIN),
    "store-unavailable": (
        "The store is down, locked, full, deleted or damaged. The detail says which.",
        "Send the request again after Retry-After. A write may have been stored, so repeat its Idempotency-Key. "
        "PUT a damaged cell anew.",
    ),
    "out-of-time": (
        "The method had no valid answer when its time limit ran out.",
        "Raise time_limit_ms, or use the method fast.",
    ),
    "no-replica": ("The proxy reached no replica that could answer.", _AGAIN),
}

# The shipped nginx answers with this one itself.
_KINDS = {**KINDS, "no-replica": (503, "No replica")}

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<link rel="icon" href="../viewer/icon.svg">
<title>{title} · Tilecast</title>
<body style="font: 1rem/1.5 system-ui, sans-serif; max-width: 40rem; margin: 3rem auto; padding: 0 1rem">
<h1>{title}</h1>
<p>HTTP status {status}, problem type <code>/problems/{kind}</code></p>
<h2>What it means</h2>
<p>{meaning}</p>
<h2>What to do</h2>
<p>{remedy}</p>
<p><a href="../docs">The API explorer</a> lists every route and field.</p>
"""


def problem_page(kind: str) -> str | None:
    if kind not in _KINDS:
        return None
    (status, title), (meaning, remedy) = _KINDS[kind], EXPLANATIONS[kind]
    return _PAGE.format(kind=kind, status=status, title=title, meaning=escape(meaning), remedy=escape(remedy))
