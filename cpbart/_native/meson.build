subdir('kernels')

extension = {
  'cython_args': ['-I', meson.project_source_root()],
  'c_args': [gcc_flag + '-fno-math-errno', gcc_flag + '-fno-trapping-math'],
  'include_directories': include_directories('kernels'),
  'dependencies': numpy,
  'install': true,
}

foreach name : [
  'bins', 'correlation', 'covariance', 'cpu', 'curves', 'draws', 'hmc', 'leaves', 'loops',
  'neighbours', 'quantiles', 'ramps', 'regression', 'rules',
]
  py.extension_module(
    name, name + '.pyx',
    link_with: name == 'cpu' ? kernels : [],
    subdir: 'cpbart/_native',
    kwargs: extension,
  )
endforeach
