project(
  'cpbart', 'c', 'cython',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.4',
  default_options: ['buildtype=release', 'c_std=gnu11', 'warning_level=1'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc'
  error('cpbart needs GCC or Clang: its kernels use their vector extensions.')
endif

numpy_dir = run_command(
  py, '-c', 'import numpy, os; print(os.path.dirname(numpy.__file__))', check: true,
).stdout().strip()
# Flags, not include_directories(), which refuses an environment inside the source tree.
numpy = declare_dependency(
  compile_args: [
    '-isystem', numpy_dir / '_core' / 'include', '-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION',
  ],
  dependencies: [
    cc.find_library('npyrandom', dirs: numpy_dir / 'random' / 'lib'),
    cc.find_library('npymath', dirs: numpy_dir / '_core' / 'lib'),
    cc.find_library('m', required: false),
  ],
)

checked = get_option('bounds_checks') ? 'True' : 'False'
add_project_arguments(
  '-Xlanguage_level=3', '-Xcdivision=True', '-Xwraparound=False', '-Xauto_pickle=False',
  '-Xboundscheck=' + checked, '-Xinitializedcheck=' + checked,
  language: 'cython',
)

subdir('cpbart')
