subdir('_native')

py.extension_module('_trees', '_trees.pyx', subdir: 'cpbart', kwargs: extension)

list_sources = '''
import glob, sys
for pattern in "**/*.py", "**/*.pyi":
    print(*sorted(glob.glob(pattern, root_dir=sys.argv[1], recursive=True)))
'''
package_files = run_command(
  py, '-c', list_sources, meson.current_source_dir(), check: true,
).stdout().split()
py.install_sources(package_files, 'py.typed', subdir: 'cpbart', preserve_path: true)
