#!/usr/bin/env bash
# Runs the tests on a build with bounds checks, AddressSanitizer and UBSan. Needs GCC on Linux.
set -euo pipefail
cd "$(dirname "$0")/.."
build=$PWD/build/sanitize

CC=gcc CFLAGS=-fno-sanitize-recover=all meson setup --reconfigure "$build" --prefix / \
  -Dpython.platlibdir=site -Dpython.purelibdir=site -Doptimization=1 -Ddebug=true \
  -Dbounds_checks=true -Db_sanitize=address,undefined -Db_lundef=false > /dev/null
rm -rf "$build/installed"
meson install -C "$build" --quiet --destdir "$build/installed"

# Python is not built with the sanitizer, so the runtime loads first, and the C++ one with it for
# libraries that throw. The interpreter never frees some memory, so leaks are not looked for.
export LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so.6)"
export ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1
export PYTHONPATH=$build/installed/site OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
python -P -c "import cpbart._native.cpu as module; assert 'sanitize' in module.__file__"
pytest -q -n logical --dist worksteal --capture=sys "$@"
