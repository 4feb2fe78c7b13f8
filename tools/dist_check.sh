#!/usr/bin/env bash
# Installs linvex in every way that it ships, each in a new environment outside the checkout, and
# runs the README's example there. Run it as `make dist-check`; it tests the last commit.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH LINVEX_ISAS
cd "$work"
git clone -q "$root" source
awk '/^```python/ { inside = 1; next } inside && /^```/ { exit } inside' source/README.md > example.py

try() {
    echo "== $1"
    python -m venv "$1"
    "$1/bin/pip" install -q "${@:2}"
    "$1/bin/python" example.py
}

python -m build -q --outdir dist source
try wheel dist/*.whl
if [ "$(uname -m)" = x86_64 ]; then
    for isa in portable avx2 avx512; do
        test -f wheel/lib/*/site-packages/linvex/_core/_$isa.*.so
    done
fi
test -f wheel/lib/*/site-packages/linvex/py.typed -a -f wheel/lib/*/site-packages/linvex/_core/prox.pyi

mapfile -t oldest < <(python source/tools/requirements.py --versions oldest)
try oldest dist/*.whl "${oldest[@]}" pytest hypothesis
(cd source && "$work/oldest/bin/python" -m pytest -q tests/operators/test_operators.py --pyargs \
    linvex._constrained linvex._denoising linvex._filtering linvex._minimax linvex._splitting)

# pip builds these two for this processor alone.
try sdist dist/*.tar.gz
try git "git+file://$work/source"

echo "== C++"
eigen=$(python -m cmeel cmake 2> /dev/null)
cmake -S source -B headers -DCMAKE_PREFIX_PATH="$eigen" --log-level=WARNING
cmake --install headers --component cpp --prefix prefix > /dev/null
cmake -S source/examples/cpp -B example -DCMAKE_PREFIX_PATH="$work/prefix;$eigen" \
    -DCMAKE_BUILD_TYPE=Release --log-level=WARNING
cmake --build example
example/recover
