#!/usr/bin/env bash
# Compiles with warnings as errors: everything with GCC and Clang, and the kernels for the other
# platforms. On Debian: apt-get install clang gcc-aarch64-linux-gnu
set -euo pipefail
cd "$(dirname "$0")/.."

for compiler in gcc clang; do
  CC=$compiler meson setup --reconfigure "build/$compiler" -Dwerror=true > /dev/null
  ninja -C "build/$compiler" > "build/$compiler.log" || { cat "build/$compiler.log"; exit 1; }
  echo "$compiler: no warnings"
done

kernels=cpbart/_native/kernels
strict="-std=gnu11 -O3 -fPIC -Wall -Wextra -Werror -fno-math-errno -fno-trapping-math -fopenmp-simd"
gcc -O3 -DTARGET_portable benchmarks/floor.c -lm -o build/floor

# Links the kernels into a library, so that a symbol which the platform lacks is an error too.
# The arguments are a name, the compiler, and the instruction sets.
link_kernels() {
  local folder=build/kernels/$1 compiler=$2 flags
  mkdir -p "$folder"
  for target in "${@:3}"; do
    case $target in
      portable) flags= ;;
      avx2) flags=-march=haswell ;;
      avx512) flags=-march=skylake_avx512 ;;
    esac
    $compiler $strict $flags "-DTARGET_$target" -c $kernels/target.c -o "$folder/$target.o"
  done
  $compiler $strict -shared $kernels/dispatch.c "$folder"/*.o -lm -o "$folder/kernels.out"
  echo "$1: the kernels link, with no warnings"
}

zig="python -m ziglang cc -target"
link_kernels linux-aarch64 aarch64-linux-gnu-gcc portable
link_kernels macos-arm64 "$zig aarch64-macos" portable
link_kernels macos-x86_64 "$zig x86_64-macos" portable avx2 avx512
link_kernels windows-x86_64 "$zig x86_64-windows-gnu" portable avx2 avx512
