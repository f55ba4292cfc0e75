"""The bridge sampler. docs/engine.md follows one window through it.

| module | holds |
|---|---|
| `bridge` | the noise schedule, the paper's solver, and the passes that a step count gives |
| `dpm_solver`, `solvers` | a solver that takes fewer passes, and both by name |
| `spans` | which frames are sampled together, and which cells are generated |
| `spectral` | the STFT around the sampler: audio in, generated audio out |
| `wavefront` | the order in which windows are evaluated, in constant memory |
| `stepping` | one block's move along the bridge |
| `sharing` | one back end among several wavefronts and threads |
"""
