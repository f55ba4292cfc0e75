"""Analysis, synthesis and the bridge step. Internal: the public API is `a2sb_trt`."""
