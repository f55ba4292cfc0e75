"""The command line and what only it needs. Internal: the public API is `a2sb_trt`."""
