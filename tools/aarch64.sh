#!/usr/bin/env bash
# Cross-compiles for aarch64, and runs the kernels' tests under qemu. Arguments go to pytest.
# Needs Debian, and: apt-get install gcc-aarch64-linux-gnu qemu-user
set -euo pipefail
cd "$(dirname "$0")/.."
build=$PWD/build/aarch64
root=$build/root

if [ ! -x "$build/python" ]; then
  # Debian's own Python for ARM, unpacked into a folder. Nothing is installed on this system.
  mkdir -p "$build"/apt/{lists,archives}/partial "$root"
  touch "$build/apt/status"
  apt="apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::Cache=$build/apt
    -o Dir::State=$build/apt -o Dir::State::status=$build/apt/status -o APT::Sandbox::User=$(whoami)"
  $apt update
  $apt install -y --download-only --no-install-recommends python3 libpython3-dev libstdc++6
  for package in "$build"/apt/archives/*.deb; do dpkg-deb -x "$package" "$root"; done

  version=$(readlink "$root/usr/bin/python3" | sed s/python//)
  python -m pip install --quiet --target "$build/site" --only-binary :all: \
    --python-version "$version" --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    -r <(python tools/requirements.py plot) pytest
  printf '#!/bin/sh\nPYTHONPATH=%s exec qemu-aarch64 -0 "$0" -L %s -E PYTHONHOME=%s %s "$@"\n' \
    "$build/site" "$root" "$root/usr" "$root/usr/bin/python3" > "$build/python"
  chmod +x "$build/python"
fi

cat > "$build/cross.ini" <<END
[binaries]
c = 'aarch64-linux-gnu-gcc'
ar = 'aarch64-linux-gnu-ar'
cython = 'cython'
python = '$build/python'

[built-in options]
c_args = ['-idirafter', '$root/usr/include']

[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
END
meson setup --reconfigure "$build/meson" --cross-file "$build/cross.ini" \
  -Dpython.platlibdir="$build/site" -Dpython.purelibdir="$build/site" > /dev/null
meson install -C "$build/meson" --quiet
"$build/python" -P -m pytest -q tests/native "$@"
