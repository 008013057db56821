subdir('_kernels')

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

list_sources = '''
import glob, sys
for pattern in "**/*.py", "*.pyi":
    print(*sorted(glob.glob(pattern, root_dir=sys.argv[1], recursive=True)))
'''
package_files = run_command(
  py, '-c', list_sources, meson.current_source_dir(), check: true,
).stdout().split()
py.install_sources(package_files, 'py.typed', subdir: 'cpbart', preserve_path: true)
