"""Compiles a CUDA kernel's own source with the C++ compiler, and runs it on NumPy arrays.

The threads of a block are coroutines, which take turns from one `__syncthreads` to the next.
"""

import ctypes
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

COMPILER = shutil.which("g++") or shutil.which("c++")
_CACHE = Path(__file__).parents[2] / ".pytest_cache" / "kernels"
_RUNTIME = """
#include <ucontext.h>
#define __global__
#define __device__ static
#define __shared__ static
#define fabs __builtin_fabs
#define sqrt __builtin_sqrt
static struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;
static ucontext_t scheduler, threads[16];
static char stacks[16][1 << 16];
static bool has_ended[16];
static void** arguments;
static void __threadfence() {}
static void __syncthreads() { if (blockDim.x > 1) swapcontext(&threads[threadIdx.x], &scheduler); }
static unsigned atomicInc(unsigned* p, unsigned last) {
    unsigned old = *p;
    *p = old >= last ? 0 : old + 1;
    return old;
}
SOURCE
static void thread() { CALL; has_ended[threadIdx.x] = true; }
extern "C" void launch(unsigned blocks, unsigned width, void** given) {
    arguments = given, gridDim.x = blocks, blockDim.x = width;
    for (blockIdx.x = blocks; blockIdx.x--;) {  // a GPU promises no order
        if (width == 1) { threadIdx.x = 0; thread(); continue; }
        for (unsigned i = 0; i < width; i++) {
            getcontext(&threads[i]);
            threads[i].uc_stack = {stacks[i], 0, sizeof stacks[i]};
            threads[i].uc_link = &scheduler, has_ended[i] = false;
            makecontext(&threads[i], thread, 0);
        }
        for (bool is_busy = true; is_busy;) {
            is_busy = false;
            for (threadIdx.x = 0; threadIdx.x < width; threadIdx.x++)
                if (!has_ended[threadIdx.x])
                    is_busy = true, swapcontext(&scheduler, &threads[threadIdx.x]);
        }
    }
}
"""


@cache
def compiled(source, name):
    """Return launch(blocks, threads, arguments), for at most 16 threads."""
    parameters = re.search(rf"(?s)void {name}\((.*?)\)", source)[1].strip().split(", ")
    types = [parameter.rpartition(" ")[0] for parameter in parameters]
    cast = (f"{'*' * ('*' not in t)}({t.rstrip('*')}*)arguments[{i}]" for i, t in enumerate(types))
    text = _RUNTIME.replace("SOURCE", source).replace("CALL", f"{name}({', '.join(cast)})")
    path = _CACHE / f"{hashlib.sha256(text.encode()).hexdigest()}.so"
    if not path.exists():
        _CACHE.mkdir(parents=True, exist_ok=True)
        handle, fresh = tempfile.mkstemp(dir=_CACHE)
        os.close(handle)
        flags = ["-xc++", "-std=c++11", "-ffp-contract=off", "-shared", "-fPIC", "-o", fresh, "-"]
        subprocess.run([COMPILER, *flags], input=text, text=True, check=True)
        os.replace(fresh, path)
    library = ctypes.CDLL(str(path))
    dtypes = [
        {"long": np.int64, "int*": np.int32, "unsi": np.uint32, "doub": np.float64}[t[:4]]
        for t in types
    ]

    def launch(blocks, threads, arguments):
        for argument, dtype, kind in zip(arguments, dtypes, types, strict=True):
            assert argument.dtype == dtype and isinstance(argument, np.ndarray) == ("*" in kind)
        arrays = list(map(np.asarray, arguments))
        assert all(array.flags.c_contiguous for array in arrays)
        library.launch(
            blocks, threads, (ctypes.c_void_p * len(arrays))(*(a.ctypes.data for a in arrays))
        )

    return launch
