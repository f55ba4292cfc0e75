// What this processor can run, for library.py and x86/processor.py.
#include "dispatch.h"

A2SB_EXPORT int a2sb_widest_instruction_set() { return a2sb::widest_instruction_set(); }
A2SB_EXPORT int a2sb_extensions() { return a2sb::extensions(); }
