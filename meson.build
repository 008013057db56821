project(
  'cpbart', 'c', 'cython',
  version: '0.3.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.4',
  default_options: ['buildtype=release', 'c_std=gnu11,c11', 'warning_level=1'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
is_clang_cl = cc.get_id() == 'clang-cl'
if cc.get_argument_syntax() != 'gcc' and not is_clang_cl
  error('cpbart needs GCC or Clang, for their vector extensions. On Windows, set CC=clang-cl.')
endif
# clang-cl takes GCC's flags behind this prefix.
gcc_flag = is_clang_cl ? '/clang:' : ''
if host_machine.system() == 'windows'
  add_project_arguments('-D_USE_MATH_DEFINES', language: 'c')  # for M_PI
endif

numpy_dir = run_command(
  py, '-c', 'import numpy, os; print(os.path.dirname(numpy.__file__))', check: true,
).stdout().strip()
# Flags, not include_directories(), which refuses an environment inside the source tree.
numpy = declare_dependency(
  compile_args: [
    (is_clang_cl ? '-I' : '-isystem') + numpy_dir / '_core' / 'include',
    '-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION',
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
