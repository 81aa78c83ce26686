#!/bin/sh
# The example of Jagt and Peet (arXiv:2402.05061) and its figure: the optimal and the gamma = 1 estimator,
# for the stable (r = 4) and the unstable (r = 8) plant.
# Usage: specs/paper-example.sh [FOLDER [R-VALUES]]
set -eu
here=$(dirname "$0")
out=${1:-outputs/paper-example}
pie=${PIE:-$(command -v pie || echo "$here/../.venv/bin/pie")}

for r in ${2:-4 8}; do
    echo "r = $r, gamma = 1"
    "$pie" synth "$here/heat.yaml" -q --set r=$r --set synthesis.gamma=1 -o "$out/r=$r-relaxed" --no-plots
    echo
    echo "r = $r, least gamma"
    "$pie" run "$here/heat.yaml" -q --set r=$r -o "$out/r=$r" --compare "$out/r=$r-relaxed"
    echo
done
echo "The published bounds are 0.0476 for r = 4 and 0.1403 for r = 8. The figures are $out/r=*/errors.png."
