subdir('_native')

py.extension_module('_trees', '_trees.pyx', subdir: 'cpbart', kwargs: extension)

list_sources = '''
import sys
from pathlib import Path
for pattern in "**/*.py", "**/*.pyi":
    paths = sorted(Path(sys.argv[1]).glob(pattern))
    print(*(path.relative_to(sys.argv[1]).as_posix() for path in paths))
'''
package_files = run_command(
  py, '-c', list_sources, meson.current_source_dir(), check: true,
).stdout().split()
py.install_sources(package_files, 'py.typed', subdir: 'cpbart', preserve_path: true)
