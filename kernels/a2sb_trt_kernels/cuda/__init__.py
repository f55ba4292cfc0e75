"""What the GPU's kernels run on: the driver, NVRTC and pinned memory."""
