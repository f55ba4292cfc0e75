"""The compiled kernels and their wrappers. Internal: the public API is `a2sb_trt`.

Each C++ or CUDA source lies beside the module of the same name, which calls it.

    spectral/   the sampler's STFT, both ways, and its step
    cuda/       the driver, NVRTC and pinned memory
    x86/        the network's convolutions and attention
    dsp/        linear prediction, and the dropout finder's measures

CMake builds all the C++ into one library, `a2sb_host`. NVRTC compiles the CUDA at run time.
"""
