#!/usr/bin/env bash
# Builds the kernels with the sanitizer $2 (address, undefined or thread) in a scratch copy of the
# package, and runs the tests that drive them under the Python $1, on each instruction set.
set -euo pipefail
python=$(cd "$(dirname "$1")" && pwd)/$(basename "$1") sanitizer=$2
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp -r trivoc_ros test benchmarks pyproject.toml setup.py "$scratch"
cd "$scratch"

flags="-fsanitize=$sanitizer -fno-sanitize-recover=all -fno-omit-frame-pointer"
[ "$sanitizer" = undefined ] && flags="$flags -fsanitize=float-cast-overflow"
export CPPFLAGS="$flags -D_GLIBCXX_ASSERTIONS" LDFLAGS=$flags
"$python" setup.py --quiet build_ext --inplace --force

case $sanitizer in address) runtime=asan ;; thread) runtime=tsan ;; *) runtime=ubsan ;; esac
preload="$(c++ -print-file-name=lib$runtime.so) $(c++ -print-file-name=libstdc++.so)"
# glibc frees an ended thread's storage after a wait in the kernel, which the sanitizer cannot see.
echo 'race:_dl_deallocate_tls' >suppressions.txt
for isa in portable avx2 best; do
  # Python leaks by design, and ThreadSanitizer cannot cope with a randomised address space.
  TRIVOC_ISA=$isa TRIVOC_DATA=/nonexistent OPENBLAS_NUM_THREADS=1 \
    ASAN_OPTIONS=detect_leaks=0 TSAN_OPTIONS="halt_on_error=1 suppressions=$scratch/suppressions.txt" \
    setarch -R env LD_PRELOAD="$preload" "$python" -m pytest -q -r N --capture=sys \
    test/native test/solver/test_solve.py test/solver/test_priors.py test/matching/test_register.py \
    -k "(test_graph or kernels or lzf or concurrent or wild or junk or pruning or next_to_no) and not open3d"
done
