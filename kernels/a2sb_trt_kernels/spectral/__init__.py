"""The sampler's kernels: the STFT both ways, on the host and on a GPU, and the step."""
