#!/bin/sh
# An archive batch: fills the dropouts in a shelf of transfers, and changes no other sample.
#
#     sh examples/archive.sh MASTERS ACCESS_COPIES
#
# The copies keep the masters' folders, formats and metadata. Run it again after a stop, or when
# more transfers have come: finished files are skipped, and an unfinished one resumes.
set -eu
masters=${1:?name the folder of masters}
copies=${2:?name the folder for the copies}
report="$copies/reports/$(date +%Y-%m-%dT%H%M%S).json"

# Add --dry-run to see the dropouts and the time first. Add --task bwe for the lost band too.
a2sb-trt restore --task inpaint --fill guided --output "$copies/" --report "$report" -- "$masters"
echo "Every gap that was filled, and every file that was left out, is in $report"
