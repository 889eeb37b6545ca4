"""One MCS index for each stream, chosen together with its slots."""
