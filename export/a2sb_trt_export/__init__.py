"""From checkpoints to model folders. Internal: use `a2sb-trt build`."""
