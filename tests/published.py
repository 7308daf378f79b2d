"""Files that others publish, and that we may not pass on. Their tests skip without them."""

from pathlib import Path

PUBLISHED = Path(__file__).parents[2] / "shared" / "data"
