#!/usr/bin/env bash
# Cross-compiles the C++ example for aarch64, and runs it under QEMU. Run it as `make aarch64-check`
# on Debian with g++-aarch64-linux-gnu and qemu-user. It installs nothing.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# FFTW and LAPACK for arm64, unpacked here.
mkdir -p lists/partial
apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o "Dir::State::lists=$work/lists" -o "Dir::Cache=$work")
"${apt[@]}" update
"${apt[@]}" download libfftw3-double3 libblas3 liblapack3 libgfortran5
for package in *.deb; do dpkg-deb -x "$package" unpacked; done
mkdir lib
find unpacked -name '*.so.*' -exec cp -L {} lib \;

eigen=$(python -m cmeel cmake 2> /dev/null)
cmake -S "$root" -B headers -DCMAKE_PREFIX_PATH="$eigen" --log-level=WARNING
cmake --install headers --component cpp --prefix prefix > /dev/null
cmake -S "$root/examples/cpp" -B example -DCMAKE_PREFIX_PATH="$work/prefix;$eigen" \
    -DCMAKE_BUILD_TYPE=Release --log-level=WARNING \
    -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
    -DCMAKE_C_COMPILER=aarch64-linux-gnu-gcc -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
    -DCMAKE_EXE_LINKER_FLAGS="-Wl,-rpath-link,$work/lib" -DFFTW="$work/lib/libfftw3.so.3" \
    -DBLAS_blas_LIBRARY="$work/lib/libblas.so.3" -DLAPACK_lapack_LIBRARY="$work/lib/liblapack.so.3" \
    -DBLA_VENDOR=Generic
cmake --build example
qemu-aarch64 -L /usr/aarch64-linux-gnu -E LD_LIBRARY_PATH="$work/lib" example/recover
