"""python -m a2sb_trt_tools, for when the a2sb-trt script is not on the path."""

from a2sb_trt_tools.cli import main

main()
