"""Needs Cython and setuptools. In this folder, run: python setup.py build_ext --inplace"""

from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

numpy = Path(np.__file__).parent
extension = Extension(
    "precisions",
    ["precisions.pyx"],
    include_dirs=[np.get_include()],
    library_dirs=[str(numpy / "random" / "lib"), str(numpy / "_core" / "lib")],
    libraries=["npyrandom", "npymath"],
)
setup(name="precisions", py_modules=[], ext_modules=cythonize(extension, build_dir="build"))
