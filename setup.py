"""Build the Cython kernels. HEOMDISS_DEBUG=1 restores bounds checks; HEOMDISS_OPENMP=0 leaves OpenMP out."""

import os
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

DEBUG = os.environ.get("HEOMDISS_DEBUG") == "1"


class BuildWithOpenMP(build_ext):
    def has_openmp(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n")
            try:
                objects = self.compiler.compile([str(source)], output_dir=folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", output_dir=folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                return False
        return True

    def build_extensions(self) -> None:
        openmp = ["-fopenmp"] if os.environ.get("HEOMDISS_OPENMP") != "0" and self.has_openmp() else []
        for extension in self.extensions:
            extension.extra_compile_args = ["-O3", "-DCYTHON_CCOMPLEX=0", *openmp]  # C's complex product checks for NaN
            extension.extra_link_args = openmp
        super().build_extensions()


setup(
    cmdclass={"build_ext": BuildWithOpenMP},
    ext_modules=cythonize(
        [
            Extension("heomdiss.mqme._kernels", ["heomdiss/mqme/_kernels.pyx"]),
            Extension("heomdiss.mqme._memory_kernels", ["heomdiss/mqme/_memory_kernels.pyx"]),
            Extension("heomdiss.mrt._kernels", ["heomdiss/mrt/_kernels.pyx"]),
            Extension(
                "heomdiss.engines._kernels",
                ["heomdiss/engines/_kernels.pyx"],
                include_dirs=["heomdiss/engines"],
                depends=["heomdiss/engines/lanes.h", "heomdiss/engines/lanes_loops.h"],
            ),
            Extension("heomdiss.heom.generator._element_kernels", ["heomdiss/heom/generator/_element_kernels.pyx"]),
            Extension(
                "heomdiss.heom.generator._kernels",
                ["heomdiss/heom/generator/_kernels.pyx"],
                include_dirs=["heomdiss/heom/generator"],
                depends=["heomdiss/heom/generator/tensor_kernel.h", "heomdiss/heom/generator/tensor_tile.h"],
            ),
        ],
        include_path=["heomdiss/mqme"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": DEBUG,
            "initializedcheck": DEBUG,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
