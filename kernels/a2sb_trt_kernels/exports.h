// Marks a function of the host library's C interface. A DLL exports only those that are marked.
#pragma once

#ifdef _WIN32
#define A2SB_EXPORT extern "C" __declspec(dllexport)
#else
#define A2SB_EXPORT extern "C" __attribute__((visibility("default")))
#endif
