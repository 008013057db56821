instruction_sets = {'portable': []}
if host_machine.cpu_family() == 'x86_64'
  avx2 = ['-mavx2', '-mfma', '-mbmi', '-mpopcnt']
  avx512 = ['-mavx512f', '-mavx512bw', '-mavx512dq', '-mavx512vl', '-mprefer-vector-width=512']
  instruction_sets += {'avx2': avx2, 'avx512': avx2 + avx512}
endif

vectorising = ['-fno-math-errno', '-fno-trapping-math', '-fopenmp-simd', '-ffp-contract=fast']
targets = []
foreach name, flags : instruction_sets
  c_args = ['-DTARGET_' + name]
  foreach flag : flags + vectorising
    c_args += gcc_flag + flag
  endforeach
  targets += static_library(
    name, 'target.c',
    c_args: c_args,
    override_options: ['warning_level=2'],
    gnu_symbol_visibility: 'hidden',
  )
endforeach
kernels = static_library('kernels', 'dispatch.c', link_with: targets)
