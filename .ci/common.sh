# What the scripts here share. Each works in a folder of its own, which is removed afterwards unless
# GEOKRIGE_CI_FOLDER names a place to keep it in, so that the next run starts sooner.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
root=$PWD
unset PYTHONDONTWRITEBYTECODE # or every process that a test starts compiles all that it imports
if [ -n "${GEOKRIGE_CI_FOLDER:-}" ]; then
  work=$GEOKRIGE_CI_FOLDER/$(basename "$0")
  mkdir -p "$work"
  remove_work() { :; }
else
  work=$(mktemp -d)
  remove_work() { rm -rf "$work"; }
fi
trap remove_work EXIT

# Debian's packages are installed only in CI. Elsewhere, that is the developer's to decide.
install_in_ci() {
  if [ "${CI:-}" = true ]; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >/dev/null
  fi
}

require_uv() {
  if ! command -v uv >/dev/null; then
    python3 -m venv "$work/uv"
    "$work/uv/bin/pip" install -q uv
    PATH=$PATH:$work/uv/bin
  fi
  export UV_SYSTEM_CERTS=1
}

# Usage: test_with_versions PYTHON RESOLUTION [pytest's arguments]
test_with_versions() {
  uv venv -q --allow-existing --python "$1" "$work/venv"
  export VIRTUAL_ENV=$work/venv PATH=$work/venv/bin:$PATH NUMBA_CACHE_DIR=$work/compiled
  uv pip install -q --upgrade --resolution "$2" --only-binary :all: \
    --no-binary "geokrige${built:+,$built}" -e ".[test]"
  shift 2
  python --version
  pytest -n 2 -p no:cacheprovider "$@"
}
