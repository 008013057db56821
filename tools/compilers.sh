#!/usr/bin/env bash
# Compiles the kernels and Cython's output with warnings as errors: GCC, Clang, and both for aarch64.
# On Debian: apt-get install clang gcc-aarch64-linux-gnu
set -euo pipefail
cd "$(dirname "$0")/.."

for compiler in gcc clang; do
  CC=$compiler meson setup --reconfigure "build/$compiler" -Dwerror=true > /dev/null
  ninja -C "build/$compiler" > "build/$compiler.log" || { cat "build/$compiler.log"; exit 1; }
  echo "$compiler: no warnings"
done

for compiler in aarch64-linux-gnu-gcc "clang --target=aarch64-linux-gnu"; do
  for source in cpbart/_native/kernels/*.c; do
    $compiler -std=gnu11 -O3 -Wall -Wextra -Werror -fno-math-errno -fno-trapping-math \
      -fopenmp-simd -c "$source" -o /dev/null
  done
  echo "$compiler: no warnings in the kernels"
done
