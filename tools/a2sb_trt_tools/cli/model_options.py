"""The options that choose a model and how it runs, which restore and serve share."""

from typing import Annotated

from typer import Option

Model = Annotated[
    str, Option(metavar="NAME|DIR", help="auto, lite, a2sb, a2sb-1 or a built folder.")
]
Backend = Annotated[
    str, Option(metavar="NAME", help="auto, tensorrt, openvino, onnxruntime or torch.")
]
Precision = Annotated[str, Option(metavar="NAME", help="auto, fp32, fp16, bf16 or int16.")]
Batch = Annotated[int | None, Option(metavar="N", help="Windows in a batch.")]
Device = Annotated[int | None, Option(metavar="N", help="The GPU's number.")]
