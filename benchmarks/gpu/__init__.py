"""Checks and times this machine's GPU, and prints a report to paste into a bug tracker.

    python -m benchmarks.gpu [--device N|cuda:N|mps|cpu] [--size full|small] [--minutes M]

It downloads nothing, and needs only a checkout, NumPy and torch. With cuda-python it also checks
our CUDA kernels, and it adds TensorRT and ONNX Runtime if they are installed.

    checkout    makes our packages importable where they are not installed
    report      the report's sections, and its time limit
    networks    each way of running the network, held to the authors' reference vector
"""
