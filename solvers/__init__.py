"""The mathematics: arrays in, frozen dataclasses out. Knows no HTTP and no Pydantic."""
