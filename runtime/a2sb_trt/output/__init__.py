"""Where a result goes, and how a long job survives being stopped."""
