#!/usr/bin/env bash
# Runs each property of the calculus on many random terms: 100,000, or as many as the first argument says.
set -euo pipefail
cd "$(dirname "$0")/.."

ZIPGRAD_TERMS="${1:-100000}" cargo test --release --lib calculus::
