"""The base of the project's errors, here because kernels raise them too."""


class A2SBError(Exception):
    """Something failed for a reason that the message names."""


class DeviceError(A2SBError):
    """The GPU, its driver or one of NVIDIA's libraries refused."""


class DeviceMemoryError(DeviceError):
    """The GPU is out of memory."""
