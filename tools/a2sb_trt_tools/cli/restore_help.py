"""restore's help, with its options under headings."""

from typing import Any

from typer.core import TyperCommand

# In the order in which they are shown. A flag that is not here, such as a plug-in's, comes last.
_FLAGS_BY_HEADING = {
    "Common options": "output task model preset dry-run overwrite help",
    "The high band": "cutoff band-gain band-mode passage stereo",
    "Dropouts and clicks": "gap gaps fill-clicks fill",
    "What is read and written": "track start end difference subtype bitrate",
    "Seeing what was done": "report plot write-gaps",
    "The sampler": "steps solver seed",
    "Hardware": "device backend precision batch workers cluster",
}
_OTHER_HEADING = "Other options"


class CommandWithHeadings(TyperCommand):
    """Typer has headings only in its rich help, whose boxes are hard to copy from or to search."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments = []
        options = {}
        for parameter in self.get_params(ctx):
            row = parameter.get_help_record(ctx)
            if row and parameter.param_type_name == "argument":
                arguments.append(row)
            elif row:
                long_name = max(parameter.opts, key=len)
                options[long_name.removeprefix("--")] = row

        sections = {"Arguments": arguments}
        for heading, flags in _FLAGS_BY_HEADING.items():
            sections[heading] = [options.pop(flag) for flag in flags.split() if flag in options]
        sections[_OTHER_HEADING] = list(options.values())
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
