"""Fill the kernels' cache on every core, so that no two tests compile the same one at once."""

import importlib
import pkgutil
from concurrent.futures import ProcessPoolExecutor

from sdstream import kernels
from sdstream.kernels import compiling


def compile_module(name):
    for value in vars(importlib.import_module(name)).values():
        if getattr(value, "__code__", None) is compiling.kernel(print).__code__:
            compiling._compile(value.__wrapped__)


if __name__ == "__main__":
    names = [module.name for module in pkgutil.walk_packages(kernels.__path__, "sdstream.kernels.")]
    with ProcessPoolExecutor() as pool:
        list(pool.map(compile_module, names))
