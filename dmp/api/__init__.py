"""What `/api/v2/` is built from. Each app declares its own resources in its `api` module."""
