#!/usr/bin/env bash
# Cross-compiles the kernels, checks that their hot loops are NEON, and runs their tests under
# qemu-user. $1 is a Python with pip and pybind11. An arm64 Python is unpacked into build/aarch64.
set -euo pipefail
python=$1 work=$PWD/build/aarch64
root=$work/root

for tool in aarch64-linux-gnu-g++ qemu-aarch64; do
  command -v $tool >/dev/null ||
    { echo "This needs: apt install g++-aarch64-linux-gnu qemu-user" >&2 && exit 1; }
done

if [ ! -f "$work/ready" ]; then
  mkdir -p "$work"/{lists,cache/archives}/partial
  touch "$work/status"
  apt=(apt-get -qq -y -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o "Dir::State::lists=$work/lists" -o "Dir::State::status=$work/status"
    -o "Dir::Cache=$work/cache" -o Debug::NoLocking=1 -o "APT::Sandbox::User=$(id -un)")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends python3 libpython3-dev libstdc++6
  for package in "$work"/cache/archives/*.deb; do dpkg -x "$package" "$root"; done
  [ -e "$root/lib" ] || ln -s usr/lib "$root/lib"
  "$python" -m pip install --quiet --no-compile --target "$work/site" --only-binary :all: \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    --python-version "$(readlink "$root/usr/bin/python3" | tr -d a-z)" numpy scipy pyyaml pytest
  touch "$work/ready"
fi

rm -rf "$work/copy" && mkdir "$work/copy"
cp -r trivoc_ros test pyproject.toml "$work/copy"
library=$work/copy/trivoc_ros/native/kernels.so
rm -f "$work"/copy/trivoc_ros/native/*.so
# setup.py has the flags.
mapfile -t flags < <(grep -oE '"-(std|O|f|pthread)[^"]*"' setup.py | tr -d '"')
aarch64-linux-gnu-g++ "${flags[@]}" -Wall -Werror -shared -fPIC trivoc_ros/native/*.cpp -o "$library" \
  -isystem "$root/usr/include/$(readlink "$root/usr/bin/python3")" -idirafter "$root/usr/include" \
  -isystem "$("$python" -c 'import pybind11; print(pybind11.get_include())')"

aarch64-linux-gnu-objdump -dC "$library" >"$work/listing"
is_neon() { # a loop's name, the functions that it may be inlined into, and its instruction
  awk -v names="$2" -v wanted="$3" '/>:$/ { inside = $0 ~ names } inside && $0 ~ wanted { n++ }
    END { exit !n }' "$work/listing" || { echo "Not NEON: $1" >&2 && exit 1; }
  echo "NEON: $1"
}
is_neon "the graph" 'Graph::fill_tile|Graph::Graph|make_graph' 'fmul.*4s'
is_neon "votes" 'AnchorSearch|common_bits' 'cnt.*16b'
is_neon "support" 'AnchorSearch|Matches::support' 'fmul.*4s'
is_neon "nearest points" 'Tree::nearest' 'fmul.*4s'
is_neon "histograms" 'Histograms|describe' 'fsqrt.*4s'
is_neon "nearest descriptors" 'DescriptorTable|nearest_descriptors' '(umlal|umull|mla).*8h'

cd "$work/copy"
PYTHONPATH=$work/copy:$work/site PYTHONHOME=$root/usr OPENBLAS_NUM_THREADS=1 \
  qemu-aarch64 -L "$root" "$root/usr/bin/python3" -m pytest -q -r N test/native \
  test/solver/test_paper.py -k "not instruction_set and not open3d"
