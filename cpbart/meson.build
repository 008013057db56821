subdir('_kernels')

# Cython looks for `cpbart.*` declarations under the source root, and meson cannot see that
# they are inputs, so it learns of them from the depfile.
foreach name : [
  '_bins', '_cpu', '_curves', '_draws', '_hmc', '_leaves', '_rows', '_rules', '_trees',
]
  py.extension_module(
    name, name + '.pyx',
    cython_args: ['-I', meson.project_source_root()],
    c_args: ['-fno-math-errno', '-fno-trapping-math'],
    include_directories: '_kernels',
    dependencies: numpy,
    link_with: name == '_cpu' ? kernels : [],
    install: true,
    subdir: 'cpbart',
  )
endforeach

package_files = run_command(
  py, '-c',
  'import glob; print(*sorted(glob.glob("**/*.py", recursive=True) + glob.glob("*.pyi")))',
  check: true,
).stdout().split()
py.install_sources(package_files, 'py.typed', subdir: 'cpbart', preserve_path: true)
