#!/bin/sh
# Makes .venv with Python 3.11 or 3.12, the versions that Bytewax and River share.
# Where the machine has neither, uv supplies 3.12. PYTHON names an interpreter to try first.
set -eu
supported='import sys; sys.exit(sys.version_info[:2] not in ((3, 11), (3, 12)))'

fail() {
  echo "$1" >&2
  echo "Install Python 3.11 or 3.12, or name one: make demo PYTHON=/path/to/python3.12" >&2
  exit 1
}

if [ -n "${PYTHON:-}" ] && ! command -v "$PYTHON" >/dev/null; then
  fail "There is no program $PYTHON."
fi
for python in "${PYTHON:-python3}" python3.12 python3.11; do
  # Debian's Python cannot make an environment until python3-venv is installed.
  if "$python" -c "import ensurepip; $supported" 2>/dev/null; then
    exec "$python" -m venv .venv
  fi
done

python=${PYTHON:-python3}
echo "Ridecast needs Python 3.11 or 3.12 with venv. Found: $("$python" --version 2>/dev/null || echo none). Getting 3.12 through uv."
if ! uv=$(command -v uv); then
  uv=.uv/bin/uv
  if [ ! -x $uv ]; then
    "$python" -m pip install --quiet --disable-pip-version-check --target .uv uv 2>/dev/null ||
      { "$python" -m venv .uv && .uv/bin/python -m pip install --quiet --disable-pip-version-check uv; } ||
      fail "uv is not on PATH, and $python could not install it."
  fi
fi
"$uv" venv --quiet --no-project --allow-existing --python 3.12 .venv || fail "uv could not get Python 3.12."
.venv/bin/python -m ensurepip --default-pip >/dev/null || "$uv" pip install --quiet --python .venv pip ||
  fail "pip could not be installed into .venv."
