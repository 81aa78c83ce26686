#!/bin/sh
# Where on the steel plate does a patch sensor best watch the hot spot? Sweep its centre, then run the winner.
# Usage: specs/place-sensor.sh [FOLDER [X-VALUES [Y-VALUES]]]
set -eu
here=$(dirname "$0")
out=${1:-outputs/place-sensor}
pie=${PIE:-$(command -v pie || echo "$here/../.venv/bin/pie")}

"$pie" sweep "$here/steel-placement.yaml" -o "$out" --over "px=${2:-0.04:0.28:0.04}" --over "py=${3:-0.02:0.18:0.04}"

# The columns are px, py, status, gamma, ...
best=$(LC_ALL=C awk -F, '$3 == "certified" && (!n++ || $4 < least) { least = $4; at = "px=" $1 "+py=" $2 } END { print at }' "$out/sweep.csv")
echo
"$pie" simulate "$out/${best:?no point was certified}" -q
echo "The map of gamma is $out/sweep.png."
