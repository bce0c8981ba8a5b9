#!/bin/sh
# Numba compiles the inner loops on their first use and keeps them, so a tiny run does it now.
set -eu
ridecast=${1:-ridecast}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"$ridecast" simulate --city tiny --days 2 --out "$scratch/city" >/dev/null
"$ridecast" run "$scratch/city" --network "$scratch/city/gtfs" --out "$scratch/out" >/dev/null
"$ridecast" run "$scratch/city/vehicle_locations.jsonl" --network "$scratch/city/gtfs" --out "$scratch/out" >/dev/null
