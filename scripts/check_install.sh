#!/usr/bin/env bash
# Install the package as a user would, with no extras, and run it away from the checkout.
#
#   scripts/check_install.sh [PYTHON] [wheel|git ...]
#
# `wheel` builds the working tree; `git` installs the last commit from a local git URL. The default is both.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
python=$("${1:-python3}" -c 'import sys; print(sys.executable)')
sources=("${@:2}")
[ ${#sources[@]} -gt 0 ] || sources=(wheel git)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH PYTHONHOME VIRTUAL_ENV
export BINARJAX_CACHE_DIR="$work/cache" PIP_DISABLE_PIP_VERSION_CHECK=1

fail() {
    echo "check_install: $*" >&2
    exit 1
}

for source in "${sources[@]}"; do
    bin="$work/$source/bin"
    "$python" -m venv "$work/$source"
    case $source in
    wheel)
        "$bin/pip" wheel --quiet --no-deps --wheel-dir dist "$root"
        target=$(echo "$work"/dist/binarjax-*.whl)
        ;;
    git) target="git+$("$python" -c 'import pathlib, sys; print(pathlib.Path(sys.argv[1]).as_uri())' "$root")" ;;
    *) fail "unknown source '$source'; choose wheel or git" ;;
    esac
    # Compiling every dependency's modules would take longer than all the rest.
    "$bin/pip" install --quiet --no-compile "$target"

    "$bin/binarjax" demo >demo.txt || fail "binarjax demo failed after an install from $source"
    grep -q "2014-01-07" demo.txt || fail "the demo printed no forecast: $(cat demo.txt)"

    "$bin/python" - <<'PYTHON' >flights.csv
import importlib.util, pathlib, sys
import binarjax as bj

assert pathlib.Path(bj.__file__).resolve().is_relative_to(pathlib.Path(sys.prefix).resolve()), bj.__file__
extras = [name for name in ("matplotlib", "statsmodels", "python_calamine", "dask") if importlib.util.find_spec(name)]
assert not extras, f"the environment has extras: {extras}"
bj.datasets.load("flight_cancellations").to_csv(sys.stdout)
PYTHON
    "$bin/binarjax" fit - --columns EWR,LGA --json <flights.csv >fit.json
    grep -q '"converged": true' fit.json || fail "the fit did not converge: $(cat fit.json)"
    echo "$source: ok on $("$bin/python" --version) with $("$bin/pip" freeze | grep -E '^(jax|pandas)==' | xargs)"
done
