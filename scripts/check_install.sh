#!/usr/bin/env bash
# Installs the last commit outside the checkout, as a wheel and from a git URL, and runs the demo from each.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"$checkout/.venv/bin/python" -m venv venv
pip=(venv/bin/python -m pip --quiet --disable-pip-version-check)
git clone --quiet "$checkout" clone
"${pip[@]}" wheel --no-deps --wheel-dir dist ./clone

for source in dist/ridecast-*.whl "git+file://$checkout"; do
  "${pip[@]}" install --no-compile --constraint "$checkout/constraints.txt" "$source"
  venv/bin/ridecast demo --days 4 --out demo >report.txt
  grep -q "best baseline" report.txt
  test -s demo/report.html
  "${pip[@]}" uninstall --yes ridecast
  rm -r demo
  echo "The demo runs when installed from ${source%%:*}."
done
