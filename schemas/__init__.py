"""The wire format: Pydantic models, tensors and errors. Knows no solver."""
